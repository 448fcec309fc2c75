"""`render`: an 8-bit picture to look at. docs/viewers.md has its rules."""

import operator
from typing import Any

from PIL import Image

from pil_lossless.rendering.contrast import Window, checked_window
from pil_lossless.rendering.drawing import draw
from pil_lossless.rendering.frames import open_frame


def render(source: Any, frame: int = 0, window: Window | None = None) -> Image.Image:
    """One frame as a new image of mode L, LA, RGB or RGBA. The source stays as it is.

    `source` is a path, bytes, a binary file object, a Pillow image, a NumPy array or an `LpxArray`.
    `window=(centre, width)` gives the values, after any rescale, that run from black to white.
    Without it the file's window is used, or else one is found from the samples.
    """
    window = None if window is None else checked_window(window)
    with open_frame(source, operator.index(frame)) as opened:
        return draw(opened, window)
