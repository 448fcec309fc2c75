"""The earlier frames that a slab is predicted from (formats/container.md)."""

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.container.format.frame import FrameHeader, Palette

#: With more channels than this, each is a band, and is coded as a slice.
MOST_CHANNELS = 4
_OPAQUE = 255


def can_follow(before: FrameHeader, palette: Palette | None, after: FrameHeader) -> bool:
    """Whether frames with the header `after` may be predicted from those `before`."""
    if (before.grid, before.dtype) != (after.grid, after.dtype) or after.channels > MOST_CHANNELS:
        return False
    if before.channels == after.channels:
        return True
    # Pillow gives a GIF's first frame with its palette, and the others as RGB or RGBA.
    has_palette = before.channels == 1 and palette is not None and palette.mode != "CMYK"
    is_colour = has_palette or before.channels in (3, 4)
    return is_colour and after.channels in (3, 4) and after.dtype == np.uint8


def with_channels(frames: Array, palette: Palette | None, channels: int) -> Array:
    """Earlier frames with the channels of those that `can_follow` them."""
    if frames.shape[-1] == channels:
        return frames
    if frames.shape[-1] == 1:
        assert palette
        listed = np.frombuffer(palette.colours, np.uint8).reshape(-1, len(palette.mode))
        table = np.zeros((256, listed.shape[1]), np.uint8)
        table[: len(listed)] = listed
        return with_channels(table, None, channels).take(frames[..., 0], axis=0)
    if channels == 3:
        return np.ascontiguousarray(frames[..., :3])
    return np.concatenate([frames, np.full_like(frames[..., :1], _OPAQUE)], axis=-1)


def last_frames(earlier: Array, frames: Array, count: int) -> Array:
    """The last `count` of `earlier` followed by `frames`; fewer if there are not so many."""
    missing = count - len(frames)
    if missing <= 0 or len(earlier) == 0:
        return frames[max(-missing, 0) :]
    return np.concatenate([earlier[-missing:], frames])
