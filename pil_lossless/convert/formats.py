"""File formats by name and suffix: Pillow's, NumPy's .npy, and those of kept sources."""

from pathlib import Path

from PIL import Image

from pil_lossless.sources import identify

LPX, NPY = "LPX", "NPY"
GZIP_SUFFIX = ".gz"
#: These are written only by restoring a source that had this format.
ONLY_RESTORED = ("DICOM", "FITS", "NIFTI")

_BEYOND_PILLOW = {
    ".npy": NPY,
    **dict.fromkeys((".dcm", ".dicom", ".ima"), "DICOM"),
    **dict.fromkeys((".fits", ".fit", ".fts", ".fits.gz"), "FITS"),
    **dict.fromkeys((".nii", ".nii.gz"), "NIFTI"),
    **dict.fromkeys((".btf", ".tf8"), "TIFF"),
}
_PILLOWS_NAMES = {"PNM": "PPM"}


class LossError(ValueError):
    """A conversion would lose samples, frames or a mode."""


def suffix_of(path: Path) -> str:
    """In lower case, and with both parts of .nii.gz."""
    double = "".join(path.suffixes[-2:]).lower()
    return double if double in _BEYOND_PILLOW else path.suffix.lower()


def format_of(path: Path) -> str | None:
    suffix = suffix_of(path)
    return _BEYOND_PILLOW.get(suffix) or Image.registered_extensions().get(suffix)


def is_same_format(kept: str, target: str) -> bool:
    return _PILLOWS_NAMES.get(kept, kept) == target


def is_readable(path: Path) -> bool:
    """Judged by the suffix, and failing that by the content: DICOM files often have no suffix."""
    name = format_of(path)
    if name in (NPY, "MPO", *ONLY_RESTORED) or name in Image.OPEN:
        return True
    try:
        return path.is_file() and identify(path) is not None
    except OSError:
        return True  # so that reading it says what is wrong


def writable_format(suffix: str) -> str:
    name = format_of(Path(f"file{suffix}"))
    if name is None or not (name in (NPY, *ONLY_RESTORED) or name in Image.SAVE):
        raise ValueError(
            f"cannot write {suffix} files; choose lpx, png, tif, webp, npy or the like"
        )
    return name
