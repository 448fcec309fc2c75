"""File formats by name and suffix: Pillow's, and NumPy's .npy."""

from pathlib import Path

from PIL import Image

LPX, NPY = "LPX", "NPY"


class LossError(ValueError):
    """A conversion would lose samples, frames or a mode."""


def format_of(path: Path) -> str | None:
    return (
        NPY
        if path.suffix.lower() == ".npy"
        else Image.registered_extensions().get(path.suffix.lower())
    )


def is_readable(path: Path) -> bool:
    """Judged by the suffix alone."""
    name = format_of(path)
    return name in (NPY, "MPO") or name in Image.OPEN


def writable_format(suffix: str) -> str:
    name = format_of(Path(f"file{suffix}"))
    if name is None or not (name == NPY or name in Image.SAVE):
        raise ValueError(
            f"cannot write {suffix} files; choose lpx, png, tif, webp, npy or the like"
        )
    return name
