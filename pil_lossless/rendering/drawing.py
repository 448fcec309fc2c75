"""Turns a frame into an 8-bit picture: picks its channels and their contrast, and turns it up."""

import dataclasses
from functools import cached_property

import numpy as np
from PIL import Image

from pil_lossless.aliases import Array
from pil_lossless.container.format.frame import Frame
from pil_lossless.plugin.modes import image_of
from pil_lossless.rendering import contrast
from pil_lossless.rendering.contrast import Window
from pil_lossless.rendering.frames import small_bands
from pil_lossless.rendering.meaning import Meaning, numbers

_PLAIN_MODES = {1: "L", 2: "LA", 3: "RGB", 4: "RGBA"}
#: Modes whose channels are not levels of grey or of red, green and blue, and what they become.
_CONVERTED = {"La": "LA", "RGBa": "RGBA"} | dict.fromkeys(("CMYK", "YCbCr", "LAB", "HSV"), "RGB")
#: By EXIF orientation.
_TURNS = {
    2: Image.Transpose.FLIP_LEFT_RIGHT,
    3: Image.Transpose.ROTATE_180,
    4: Image.Transpose.FLIP_TOP_BOTTOM,
    5: Image.Transpose.TRANSPOSE,
    6: Image.Transpose.ROTATE_270,
    7: Image.Transpose.TRANSVERSE,
    8: Image.Transpose.ROTATE_90,
}
_DEEPEST_SENSOR = 1 << 14  # 16-bit colour that stays below this is measured, not made for display
_SCREEN_DPI, _MOST_DPI = 72, 65535  # more overflows JPEG's field


class Display:
    """How a frame without a palette is shown. Its samples are surveyed only if that is needed."""

    def __init__(self, frame: Frame, window: Window | None = None) -> None:
        self._frame, self.meaning = frame, Meaning(frame.metadata)
        self._type = frame.samples.dtype
        self._is_paired = self.meaning.is_complex and frame.channels % 2 == 0
        self._count = count = frame.channels // (1 + self._is_paired)
        self._window = window or (self.meaning.window if count == 1 else None)  # as in DICOM
        #: The channels that may be shown. Of many bands, later ones are redder, as in a spectrum.
        self._picked = [*range(count if count <= 4 else 3)]
        if count > 5:
            self._picked = [count * sixths // 6 for sixths in (5, 3, 1)]

    def _pick(self, band: Array) -> tuple[Array, Array]:
        """The picked channels' values, and which of them are missing."""
        if self._is_paired:
            real, imaginary = (band[..., part::2][..., self._picked] for part in (0, 1))
            return self.meaning.values(real + 1j * imaginary), self.meaning.is_missing(real)
        band = band[..., self._picked]
        return self.meaning.values(band), self.meaning.is_missing(band)

    @cached_property
    def _survey(self) -> Array:
        height, width = self._frame.samples.shape[:2]
        picked = map(self._pick, small_bands(self._frame))
        return contrast.survey((np.where(no, np.nan, some) for some, no in picked), height * width)

    @cached_property
    def _full_scale(self) -> float:
        """The value of white and of opaque, in samples that are made for display."""
        return self.meaning.maxval or {"uint8": 255, "uint16": 65535}.get(self._type.name, 1)

    @cached_property
    def is_ordinary(self) -> bool:
        """Whether the samples are made for display, and so run from 0 to their full scale."""
        if self._count > 4 or self._is_paired or self.meaning.is_rescaled:
            return False
        if self._type.name in ("bool", "uint8") or self.meaning.maxval:
            return True
        if self._type.name == "uint16" and self._count > 1:
            colours = self._survey[:, : 1 if self._count == 2 else 3]
            return bool(contrast.stretch_stops(colours)[1] >= _DEEPEST_SENSOR)
        if self._type.kind == "f" and self._count == 3:
            return not ((self._survey < 0) | (self._survey > 1)).any()
        return False

    @cached_property
    def has_alpha(self) -> bool:
        """A last channel of measurements must not hide the picture, so it has to look like one."""
        if self._count not in (2, 4) or self._frame.mode in ("RGBX", "CMYK") or self._is_paired:
            return False
        if self.is_ordinary:
            return self._type.kind == "u"
        last = self._survey[:, -1]
        opaque, clear = (np.mean(last == value) for value in (self._full_scale, 0))
        return bool(opaque > 0 and opaque + clear > 0.5 and not (last > self._full_scale).any())

    @cached_property
    def stops(self) -> list[Array]:
        """For each of the picked channels that is grey or a colour."""
        colours = min(len(self._picked) - self.has_alpha, 4 if self._frame.mode == "CMYK" else 3)
        are_integers = self._type.kind in "bui" and not self._is_paired
        if self._window:
            are_integers &= self.meaning.slope.is_integer()
            return [contrast.window_stops(self._window, are_integers=are_integers)] * colours
        if self.is_ordinary or self._frame.mode in _CONVERTED:
            return [np.array([0, self._full_scale])] * colours
        values = self._survey[:, :colours]
        if colours == 1 and are_integers and (labels := contrast.label_stops(values)) is not None:
            return [labels]
        if self._count - self.has_alpha == 3:  # one stretch for all three keeps the hues
            find = contrast.stretch_stops if are_integers else contrast.radiance_stops
            return [find(values)] * colours
        return [contrast.stretch_stops(channel) for channel in values.T]

    @cached_property
    def _needs_no_change(self) -> bool:
        """True of most photos, which are then spared the way through floats."""
        if self._type != np.uint8 or not self.is_ordinary or self.meaning.nodata is not None:
            return False
        ramp = np.arange(256, dtype=np.uint8).repeat(self._count).reshape(1, 256, -1)
        is_keyed = "transparency" in self._frame.metadata
        return not is_keyed and np.array_equal(self._mapped(ramp), ramp)

    def levels(self, band: Array) -> Array:
        """The band in 8 bits, with alpha last if it has any."""
        return band if type(band) is np.ndarray and self._needs_no_change else self._mapped(band)

    def _mapped(self, band: Array) -> Array:
        values, is_missing = self._pick(band)
        planes = [
            contrast.levels(values[..., n], stops, is_inverted=self.meaning.is_inverted)
            for n, stops in enumerate(self.stops)
        ]
        if len(planes) == 2:  # magenta and green
            planes.append(planes[0])
        colours = np.stack(planes, -1)
        colours[is_missing[..., : len(self.stops)].all(-1)] = 0
        if self.has_alpha:
            alpha = contrast.levels(values[..., -1], np.array([0, self._full_scale]))
        elif len(key := numbers(self._frame.metadata, "transparency")) == band.shape[2]:
            key = tuple(map(bool, key)) if self._type.kind == "b" else key
            alpha = np.uint8(255) * (np.asarray(band) != key).any(-1)
        else:
            return colours
        return np.dstack([colours, alpha])


def _without_palette(frame: Frame, window: Window | None) -> Frame:
    """A ramp of greys only says how grey samples look, so a window applies to the samples."""
    assert frame.palette
    colours = np.frombuffer(frame.palette.colours, np.uint8).reshape(-1, len(frame.palette.mode))
    frame = dataclasses.replace(frame, samples=np.concatenate([*small_bands(frame)]))
    is_grey = bool((colours[:, :3] == colours[:, :1]).all())
    image = image_of(frame)
    if is_grey and len(colours) > 1 and (window or Meaning(frame.metadata).window):
        steps = np.diff(colours[:, 0].astype(int))
        if np.ptp(steps) <= 1 and not image.has_transparency_data:
            return Frame(
                frame.samples, metadata=frame.metadata | {"photometric": int(steps.sum() > 0)}
            )
    shown = image.convert("RGBA" if image.has_transparency_data else "RGB")
    if is_grey and "icc_profile" not in frame.metadata:
        shown = shown.convert("LA" if image.has_transparency_data else "L")
    of_indices = ("transparency", "rescale", "window", "maxval", "photometric")
    info = {key: entry for key, entry in frame.metadata.items() if key not in of_indices}
    return Frame(np.asarray(shown), metadata=info | {"nodata": np.nan})


def _dpi(frame: Frame) -> tuple[float, ...]:
    """For pixels that are not square, whose shape a picture can state only in this way."""
    spacing = numbers(frame.metadata, "spacing")[:2]
    if len(spacing) == 2 and min(spacing) > 0 and spacing[0] != spacing[1]:
        return tuple(_SCREEN_DPI * max(spacing) / side for side in spacing)
    return numbers(frame.metadata, "dpi")


def draw(frame: Frame, window: Window | None) -> Image.Image:
    if frame.palette:
        frame = _without_palette(frame, window)
    elif window and frame.mode in _CONVERTED:  # a window on their own channels would change hues
        return draw(Frame(np.asarray(draw(frame, None))), window)
    display = Display(frame, window)
    height, width = frame.samples.shape[:2]
    picture, top = None, 0
    with np.errstate(all="ignore"):  # samples may be NaN, or overflow when they are rescaled
        for levels in map(display.levels, small_bands(frame)):
            mode = frame.mode if frame.mode in _CONVERTED else _PLAIN_MODES[levels.shape[2]]
            part = Image.frombytes(mode, (width, len(levels)), levels.tobytes())
            part = part.convert(_CONVERTED.get(mode, mode))
            picture = picture or Image.new(part.mode, (width, height))
            picture.paste(part, (0, top))
            top += len(levels)
        keeps_colours = display.is_ordinary and frame.mode not in ("CMYK", "LAB")
    assert picture
    orientation = display.meaning.orientation
    if orientation in _TURNS:
        picture = picture.transpose(_TURNS[orientation])
    if keeps_colours and isinstance(profile := frame.metadata.get("icc_profile"), bytes):
        picture.info["icc_profile"] = profile
    if len(dpi := _dpi(frame)) == 2 and all(0 < value <= _MOST_DPI for value in dpi):
        picture.info["dpi"] = dpi[::-1] if orientation >= 5 else dpi
    return picture
