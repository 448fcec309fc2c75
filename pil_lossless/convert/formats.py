"""File formats by name and suffix: Pillow's, NumPy's .npy, and those of kept sources."""

from pathlib import Path

from PIL import Image

from pil_lossless.sources import identify

LPX, NPY = "LPX", "NPY"
GZIP_SUFFIX = ".gz"

_BEYOND_PILLOW = {
    ".npy": NPY,
    **dict.fromkeys((".dcm", ".dicom", ".ima"), "DICOM"),
    **dict.fromkeys((".fits", ".fit", ".fts"), "FITS"),
    ".mha": "METAIMAGE",
    **dict.fromkeys((".mrc", ".mrcs", ".ccp4", ".map", ".rec", ".st", ".ali", ".preali"), "MRC"),
    ".nii": "NIFTI",
    ".nrrd": "NRRD",
    **dict.fromkeys((".btf", ".tf8"), "TIFF"),
}
#: Many files that are no images have these too.
_AMBIGUOUS_SUFFIXES = (".map", ".rec", ".st", ".ali")
#: Pillow knows these when it sees them, but cannot read their pixels.
_WITHOUT_READER = ("BUFR", "GRIB", "HDF5", "MPEG")
_PILLOWS_NAMES = {"PNM": "PPM"}
_WITHOUT_WRITER = ("DICOM", "FITS", "METAIMAGE", "MRC", "NIFTI", "NRRD")
#: What each format of a kept source is called inside gzip, where none has a writer.
_INSIDE_GZIP = {name: name for name in _WITHOUT_WRITER} | {
    name: f"gzipped {name}" for name in ("BMP", NPY, "PNG", "PPM", "TIFF")
}
#: These are written only by restoring a source that had this format.
ONLY_RESTORED = tuple(_INSIDE_GZIP.values())


class LossError(ValueError):
    """A conversion would lose samples, frames or a mode."""


def _format_of_suffix(suffix: str) -> str | None:
    inner = suffix.removesuffix(GZIP_SUFFIX)
    name = _BEYOND_PILLOW.get(inner) or Image.registered_extensions().get(inner)
    return name if inner == suffix else _INSIDE_GZIP.get(name or "")


def suffix_of(path: Path) -> str:
    """In lower case, and with both parts of one such as .nii.gz."""
    double = "".join(path.suffixes[-2:]).lower()
    is_double = double.endswith(GZIP_SUFFIX) and _format_of_suffix(double)
    return double if is_double else path.suffix.lower()


def format_of(path: Path) -> str | None:
    return _format_of_suffix(suffix_of(path))


def is_same_format(kept: str, target: str) -> bool:
    """With or without gzip."""
    name = _PILLOWS_NAMES.get(kept, kept)
    return target in (name, _INSIDE_GZIP.get(name))


def has_image_suffix(path: Path) -> bool:
    name = format_of(path)
    if suffix_of(path).removesuffix(GZIP_SUFFIX) in _AMBIGUOUS_SUFFIXES or name in _WITHOUT_READER:
        return False
    return name in (NPY, "MPO", *ONLY_RESTORED) or name in Image.OPEN


def is_readable(path: Path) -> bool:
    """Judged by the suffix, and failing that by the content: DICOM files often have no suffix."""
    try:
        return has_image_suffix(path) or (path.is_file() and identify(path) is not None)
    except OSError:
        return True  # so that reading it says what is wrong


def writable_format(suffix: str) -> str:
    name = format_of(Path(f"file{suffix}"))
    if name is None or not (name in (NPY, *ONLY_RESTORED) or name in Image.SAVE):
        raise ValueError(
            f"cannot write {suffix} files; choose lpx, png, tif, webp, npy or the like"
        )
    return name
