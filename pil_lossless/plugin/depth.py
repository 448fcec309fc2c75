"""Samples with more bits than Pillow's modes hold: they are saved whole, or the user is told."""

import warnings

from PIL import Image

#: The entry of `info` that says how deep the file's samples are, where Pillow has fewer bits.
DEPTH_KEY = "bit_depth"
CUT_DEPTHS = (16, 64)
_EIGHT_BIT_COLOUR = ("LA", "RGB", "RGBA", "RGBa", "RGBX", "CMYK")
_BITS_PER_SAMPLE = 258


def lost_depth(image: Image.Image) -> int | None:
    """The bits of the samples in the image's file, if its pixels have fewer."""
    depth = image.info.get(DEPTH_KEY)
    if isinstance(depth, int) and depth in CUT_DEPTHS:
        return depth
    if image.format == "TIFF" and image.mode in _EIGHT_BIT_COLOUR:
        bits = getattr(image, "tag_v2", {}).get(_BITS_PER_SAMPLE, 8)
        return 16 if 16 in (bits if isinstance(bits, tuple) else (bits,)) else None
    return None


def warn_of_lost_depth(image: Image.Image) -> None:
    if depth := lost_depth(image):
        warnings.warn(
            f"this image came from {depth}-bit samples, of which Pillow holds and saves fewer "
            "bits; pil_lossless.decode and lpx convert keep them all",
            stacklevel=3,
        )
