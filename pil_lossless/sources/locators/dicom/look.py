"""The mode and `info` of DICOM frames.

`info` has numbers only, and none that tells of the patient: it stays when the source is left out.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, repeat
from typing import Any

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.extras import require
from pil_lossless.sources.locators.dicom.pixels import PixelData
from pil_lossless.sources.look import MIN_IS_WHITE, Look, grey_palette, palette_of_colours

#: Each pair's keywords, and the functional group that has them in an enhanced file.
_PAIRS = {
    "spacing": (("PixelSpacing",), "PixelMeasuresSequence"),
    "rescale": (("RescaleSlope", "RescaleIntercept"), "PixelValueTransformationSequence"),
    "window": (("WindowCenter", "WindowWidth"), "FrameVOILUTSequence"),
}
_YCBCR = 6  # TIFF's number, for samples that have no mode
_STEP_TOLERANCE = 0.01  # of a step between slices, whose positions are rounded decimals
#: pydicom parses a value when it is asked for, and raises all kinds. The samples do not need these.
_BAD_VALUE = Exception


def look_of(pixels: PixelData, *, is_ycbcr: bool) -> Look:
    is_inverted, channels = pixels.photometric == "MONOCHROME1", pixels.sides[2]
    if pixels.dtype == np.uint8 and channels == 1:
        if pixels.photometric == "PALETTE COLOR":
            with suppress(_BAD_VALUE):
                library = require("pydicom.pixels", "reading DICOM")
                colours = library.apply_color_lut(np.arange(256, dtype=np.uint8), pixels.dataset)
                return Look("P", palette_of_colours(colours[:, :3]))
        elif is_inverted or pixels.bits == 1:
            return Look("P", grey_palette(pixels.bits, is_inverted=is_inverted))
    if is_ycbcr and channels == 3:
        return Look("YCbCr") if pixels.dtype == np.uint8 else Look(info={"photometric": _YCBCR})
    return Look(info={"photometric": MIN_IS_WHITE} if is_inverted else {})


def _numbers(dataset: Any, keyword: str) -> Array:
    """Empty unless all are there and finite."""
    with suppress(_BAD_VALUE):
        if np.isfinite(numbers := np.array(getattr(dataset, keyword), float, ndmin=1)).all():
            return numbers
    return np.empty(0)


def _items(dataset: Any, keyword: str) -> list[Any]:
    with suppress(_BAD_VALUE):
        return list(getattr(dataset, keyword))
    return []


def _group(groups: Any, keyword: str) -> Any:
    return next(iter(_items(groups, keyword)), None)


def _calibration(dataset: Any, *, is_grouped: bool) -> dict[str, Any]:
    info: dict[str, Any] = {}
    for name, (keywords, group) in _PAIRS.items():
        own = _group(dataset, group) if is_grouped else dataset
        values = [_numbers(own, keyword) for keyword in keywords]
        with suppress(IndexError):
            # A row's spacing comes first. Of several windows, the first is the usual one.
            pair = values[0][1::-1] if len(values) == 1 else [value[0] for value in values]
            info[name] = float(pair[0]), float(pair[1])
    return info


def _even_step(positions: list[Array]) -> float:
    """0 unless they lie on a line, at equal distances."""
    if len(positions) < 2 or len({len(position) for position in positions}) > 1:
        return 0
    steps = np.diff(positions, axis=0)
    length = float(np.linalg.norm(step := steps.mean(axis=0)))
    return round(length, 6) if (abs(steps - step) <= _STEP_TOLERANCE * length).all() else 0


def _slice_spacing(dataset: Any, shared: Any, per_frame: list[Any]) -> float:
    """0 if the file does not tell."""
    measures = [_group(groups, "PixelMeasuresSequence") for groups in (*per_frame[:1], shared)]
    for own in (*measures, dataset):
        if (stated := _numbers(own, "SpacingBetweenSlices")[:1]).any():
            return abs(float(stated[0]))
    planes = (_group(groups, "PlanePositionSequence") for groups in per_frame)
    positions = [_numbers(plane, "ImagePositionPatient") for plane in planes]
    return _even_step(positions or list(_numbers(dataset, "GridFrameOffsetVector")[:, None]))


def frame_time(dataset: Any) -> float | None:
    return next(map(float, _numbers(dataset, "FrameTime")), None)


def frame_infos(dataset: Any, *, is_volume: bool) -> Iterator[dict[str, Any]]:
    """Without end. A frame's own groups override the shared ones, and those the data set."""
    shared = _group(dataset, "SharedFunctionalGroupsSequence")
    per_frame = _items(dataset, "PerFrameFunctionalGroupsSequence")
    common = _calibration(dataset, is_grouped=False) | _calibration(shared, is_grouped=True)
    if (duration := frame_time(dataset)) is not None:
        common["duration"] = duration
    if isinstance(profile := dataset.get("ICCProfile"), bytes):
        common["icc_profile"] = profile
    between = _slice_spacing(dataset, shared, per_frame) if is_volume else 0
    for own in chain((_calibration(groups, is_grouped=True) for groups in per_frame), repeat({})):
        info = common | own
        if between and "spacing" in info:
            info["spacing"] += (between,)
        yield info
