"""Reads a DICOM data set as far as its pixel data, and says what that holds."""

from functools import cache
from typing import IO, Any

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.extras import require
from pil_lossless.sources.layout import Flag, Layout
from pil_lossless.sources.source_file import SourceError, SourceFile

DEFLATED = "1.2.840.10008.1.2.1.99"
ITEM_TAG = b"\xfe\xff\x00\xe0"
_UNDEFINED_LENGTH = 0xFFFFFFFF
_NATIVE = ("", "1.2.840.10008.1.2", "1.2.840.10008.1.2.1", "1.2.840.10008.1.2.2", DEFLATED)
_PIXEL_DATA, _FLOATS, _DOUBLES = 0x7FE00010, 0x7FE00008, 0x7FE00009
_META_GROUP, _DEFERRED_BYTES = 2, 1 << 12
# The groups that describe the pixels, each frame and the pixel data, and the few other elements
# that are used. Passing over the rest saves much of the time that a small file takes.
_USED_GROUPS = 0x0028, 0x5200, 0x7FE0
_USED_KEYWORDS = "FrameTime", "GridFrameOffsetVector", "PixelPresentation", "SpacingBetweenSlices"


@cache
def _used_tags() -> list[int]:
    tags = require("pydicom.datadict", "reading DICOM").keyword_dict
    return [
        tag for word, tag in tags.items() if tag >> 16 in _USED_GROUPS or word in _USED_KEYWORDS
    ]


def read_file_meta(file: SourceFile) -> tuple[Any, int]:
    """Also gives the offset of the data set."""
    filereader, stream = require("pydicom.filereader", "reading DICOM"), file.open()
    filereader.read_preamble(stream, force=True)
    meta = filereader.read_dataset(
        stream, False, True, stop_when=lambda tag, *_: tag.group != _META_GROUP
    )
    return meta, stream.tell()


def without_unused_bits(used_bits: int, samples: Array) -> Array:
    """They may hold an overlay. In a signed sample, the sign takes their place."""
    if (unused := 8 * samples.itemsize - used_bits) <= 0 or samples.dtype.kind == "f":
        return samples
    return (samples << unused >> unused).astype(samples.dtype, copy=False)


class PixelData:
    """Of a whole file, or of the content of a deflated one."""

    def __init__(self, file: SourceFile, meta: Any) -> None:
        self.file, self.syntax = file, str(meta.get("TransferSyntaxUID") or "")
        self.tag = self.offset = self.length = 0
        self.vr: str | None = None
        self.dataset = dataset = self._read_dataset(file.open(), meta)
        if not self.tag or "Rows" not in dataset:
            raise SourceError("the DICOM file holds no image")
        self.is_little_endian: bool = dataset.original_encoding[1]
        self.stated_frames = int(dataset.get("NumberOfFrames") or 1)
        channels = int(dataset.get("SamplesPerPixel") or 1)
        self.sides = int(dataset.Rows), int(dataset.Columns), channels
        self.is_planar = channels > 1 and dataset.get("PlanarConfiguration") == 1
        self.photometric = str(dataset.get("PhotometricInterpretation"))
        self.is_subsampled = "422" in self.photometric
        # YBR_RCT and YBR_ICT name transforms that JPEG 2000's decoder undoes.
        self.states_ycbcr = self.photometric.startswith(("YBR_FULL", "YBR_PARTIAL"))

        self.bits = bits = int(dataset.BitsAllocated)
        if bits not in (1, 8, 16, 32, 64):
            raise SourceError(f"DICOM samples of {bits} bits cannot be read")
        is_signed = dataset.get("PixelRepresentation") == 1 and bits > 1
        kind = "f" if self.tag != _PIXEL_DATA else "i" if is_signed else "u"
        self.dtype = np.dtype(f"{'<' if self.is_little_endian else '>'}{kind}{max(bits // 8, 1)}")
        self.used_bits = bits if kind == "f" else min(int(dataset.get("BitsStored") or bits), bits)
        single_bits = Layout(1, Flag.LOW_BIT_FIRST | Flag.ONE_LINE)
        self.layout = single_bits if bits == 1 else Layout.of(self.dtype)

    def _read_dataset(self, stream: IO[bytes], meta: Any) -> Any:
        def is_pixel_data(tag: int, vr: str | None, length: int) -> bool:
            if int(tag) in (_PIXEL_DATA, _FLOATS, _DOUBLES):
                self.tag, self.vr, self.offset, self.length = tag, vr, stream.tell(), length
            return bool(self.tag)

        pydicom = require("pydicom", "reading DICOM")
        options = {
            "stop_when": is_pixel_data,
            "defer_size": _DEFERRED_BYTES,
            "specific_tags": _used_tags(),
        }
        if self.syntax == DEFLATED:  # pydicom would inflate it whole
            elements = pydicom.filereader.read_dataset(stream, False, True, **options)
            meta = pydicom.dataset.FileMetaDataset(meta)
            dataset = pydicom.FileDataset(stream, elements, None, meta, False, True)
        else:
            dataset = pydicom.filereader.read_partial(stream, force=True, **options)
        # Otherwise pydicom would look for deferred values in whichever file has the stream's name.
        dataset.filename, dataset.buffer, dataset.timestamp = None, stream, None
        return dataset

    @property
    def is_encapsulated(self) -> bool:
        """Some writers give such data a length, against the standard."""
        has_items = self.syntax not in _NATIVE and self.file.peek(self.offset, 4) == ITEM_TAG
        return has_items or self.length == _UNDEFINED_LENGTH
