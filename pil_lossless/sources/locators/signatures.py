"""Tells each format by the first bytes of a file, with none of the field's libraries."""

import re
import struct
from collections.abc import Callable
from typing import NamedTuple

from pil_lossless.sources.locators.mrc_header import is_mrc

HEAD_BYTES = 1 << 12

_NUMBER = rb"(\s|#[^\r\n]*+)++\d++"
_PNM = (
    rb"P4(%b){2}[\s#]|P1(%b){3}|P[56](%b){3}[\s#]|P[23](%b){4}|P[Ff](%b){2}\s++[-+.\d]"
    % ((_NUMBER,) * 5)
    + rb"|P7\n(\s|#[^\n]*+)*+(WIDTH|HEIGHT|DEPTH|MAXVAL|TUPLTYPE)\s"
)
# The length of the second header, and within it the bits of a pixel.
_BMP = rb"BM.{12}(\x0c\0\0\0.{6}|[\x28\x34\x38\x40\x6c\x7c]\0\0\0.{10})[\1\2\4\x08\x10\x18\x20]\0"
_NIFTI = rb"(\x5c\x01\0\0|\0\0\x01\x5c).{340}n\+1\0|(\x1c\x02\0\0|\0\0\x02\x1c)n\+2\0"
# Other objects, such as tubes and scenes, have the same kind of header.
_METAIMAGE = (
    rb"(?!.*?\bObjectType *+= *+(?!Image))(\s*+\w++[ \t]*+=[^\n]*+\n)*?\s*+NDims[ \t]*+=[ \t]*+\d"
)
_FIRST_ELEMENT = re.compile(rb"[\x02\x08]\0[\0-\x20]\0|\0\x08\0[\0-\x20]")
_LONG_VRS = (b"OB", b"OW", b"SQ", b"UC", b"UN", b"UR", b"UT")
_UNDEFINED_LENGTH = 0xFFFFFFFF
_CHECKED_ELEMENTS = 4


class Format(NamedTuple):
    name: str
    #: Given the file's first bytes, and its size modulo 2**32.
    matches: Callable[[bytes, int], bool]


def _starts_with(pattern: bytes) -> Callable[[bytes, int], bool]:
    return lambda head, size: bool(re.match(pattern, head, re.DOTALL))


def _is_dicom_without_preamble(head: bytes, size: int) -> bool:
    """It starts in group 2 or 8, and each element leads to another with a higher tag."""
    if not _FIRST_ELEMENT.match(head):
        return False
    order, position, previous, has_value = "<" if head[0] else ">", 0, (0, 0), False
    for _ in range(_CHECKED_ELEMENTS):
        if position + 12 > len(head):
            return False
        group, element, vr, length, long_length = struct.unpack_from(
            f"{order}HH2sHI", head, position
        )
        if (group, element) <= previous:
            return False
        if vr in _LONG_VRS:
            position, length = position + 4, long_length
        elif not re.fullmatch(rb"[A-Z]{2}", vr):  # the VR is implicit
            (length,) = struct.unpack_from(f"{order}I", head, position + 4)
        if length == _UNDEFINED_LENGTH:  # a sequence, which goes on with an item or its end
            return head.startswith(struct.pack(f"{order}H", 0xFFFE), position + 8)
        position, previous = position + 8 + length, (group, element)
        has_value |= length > 0
    return has_value


#: The first match wins, so weak signatures come last. A DICOM file's preamble may hold anything,
#: even the start of a TIFF.
FORMATS = (
    Format("PNG", _starts_with(rb"\x89PNG\r\n\x1a\n")),
    Format("NPY", _starts_with(rb"\x93NUMPY")),
    Format("DICOM", _starts_with(rb".{128}DICM(\x02\0|\x08\0|\0\0|\0\x02|\0\x08)")),
    Format("TIFF", _starts_with(rb"II[*+]\0|MM\0[*+]")),
    Format("FITS", _starts_with(rb"SIMPLE  = +T")),
    Format("NIFTI", _starts_with(_NIFTI)),
    Format("NRRD", _starts_with(rb"NRRD00(0\d|\.01)\r?\n")),
    Format("METAIMAGE", _starts_with(_METAIMAGE)),
    Format("MRC", is_mrc),
    Format("PNM", _starts_with(_PNM)),
    Format("BMP", _starts_with(_BMP)),
    Format("DICOM", _is_dicom_without_preamble),
)
