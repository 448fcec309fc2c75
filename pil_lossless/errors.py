"""The exceptions that reading a file can raise."""

from PIL import Image


class LpxError(OSError):
    """A file is damaged, unsupported or over a limit."""


class LimitError(LpxError, Image.DecompressionBombError):
    """A file is over a limit. Code that guards against Pillow's bombs catches this too."""
