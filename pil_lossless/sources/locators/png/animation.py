"""Animated PNG. Frames are the whole canvas as it is shown, so each predicts the next well."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import zstandard
from PIL.PngImagePlugin import Blend, Disposal, PngImageFile

from pil_lossless.aliases import Array
from pil_lossless.container.format.frame import Frame
from pil_lossless.plugin.metadata import image_metadata
from pil_lossless.plugin.modes import palette_of, samples_of
from pil_lossless.sources.located import Located, frame_shape
from pil_lossless.sources.locators.png.chunks import profile_spans
from pil_lossless.sources.locators.png.image import Header, ImageData, Lines, images_of
from pil_lossless.sources.look import Look
from pil_lossless.sources.source_file import SourceError, SourceFile, Span
from pil_lossless.sources.steps import Run, Step, as_slice
from pil_lossless.sources.streams.base import StreamError
from pil_lossless.sources.streams.schemes import Coders

_OPAQUE = 65535
_USUAL_DELAY_UNIT = 100
_PROBED_PIXELS = 256


def _over(new: Array, old: Array, transparent: Any) -> Array:
    """Blends 16-bit pixels onto those beneath."""
    if new.shape[2] % 2:
        is_clear = transparent is not None and (new == transparent).all(axis=2, keepdims=True)
        return np.where(is_clear, old, new)
    upper = new[:, :, -1:] / _OPAQUE
    lower = old[:, :, -1:] / _OPAQUE * (1 - upper)
    blended = (new * upper + old * lower) / np.maximum(upper + lower, 1e-12)
    blended[:, :, -1:] = (upper + lower) * _OPAQUE
    return np.where(upper == 0, old, np.rint(blended).astype(np.uint16))


def _fit(image: ImageData, shown: Array, before: Array | None, lines: Lines) -> Run:
    """An overlay is transparent where nothing changes, mostly with one and the same pixel."""
    window = None, as_slice(lines.run.box.rows), as_slice(lines.run.box.columns)
    samples = shown[window]
    run = replace(lines.run, correction=lines.run.correction_for(lines.plain, samples))
    if not run.correction or before is None or samples.dtype.kind != "u":
        return run
    stored = image.unpack(lines)
    hidden = stored[(stored != samples).any(axis=3)]
    if not len(hidden):
        return run
    pixels, counts = np.unique(
        hidden[:: len(hidden) // _PROBED_PIXELS + 1], axis=0, return_counts=True
    )
    pixel = pixels[counts.argmax()].astype(samples.dtype.newbyteorder("<"))
    overlay = replace(lines.run, unchanged=pixel.tobytes())
    correction = overlay.correction_for(lines.plain, samples, before[window])
    overlay = replace(overlay, correction=correction)
    return min(overlay, run, key=lambda own: len(own.correction) - own.correction.count(0))


def _correction_cost(steps: list[Step]) -> int:
    corrections = (step.correction for step in steps if isinstance(step, Run))
    return sum(len(zstandard.compress(data, 1)) for data in corrections if data)


class Animation(Located):
    format = "PNG"

    def __init__(self, file: SourceFile, header: Header, look: Look) -> None:
        super().__init__(file)
        self._header, self._look = header, look
        with PngImageFile(file.open()) as image:
            self._count, self._loop = image.n_frames, image.info.get("loop", 0)
        file.claim((self._count, header.height, header.width, header.channels), header.dtype)
        if (found := sum(1 for _ in self._images())) < self._count:
            raise SourceError(f"the animated PNG has {found} of its {self._count} frames")

    def _images(self) -> Iterator[ImageData]:
        return islice(images_of(self.file, self._header), self._count)

    def read_frames(self) -> Iterator[Frame]:
        return self._deep_frames() if self._header.depth == 16 else self._pillows_frames()

    def _pillows_frames(self) -> Iterator[Frame]:
        with PngImageFile(self.file.open()) as image:
            for number in range(self._count):
                image.seek(number)
                image.load()
                info = image_metadata(image)
                yield Frame(samples_of(image.im), image.mode, palette_of(image), info)

    def _deep_frames(self) -> Iterator[Frame]:
        """Pillow would blend the high bytes only."""
        header = self._header
        shape = header.height, header.width, header.channels
        canvas, info = np.zeros(shape, np.uint16), {**self._look.info, "loop": self._loop}
        for image in self._images():
            control, shown = image.control, canvas.copy()
            new = image.read()
            if image.number and control.blend == Blend.OP_OVER:
                new = _over(new, canvas[control.window], info.get("transparency"))
            shown[control.window] = new
            if image.has_control:
                info["duration"] = control.delay / (control.delay_unit or _USUAL_DELAY_UNIT) * 1000
                if control.disposal != Disposal.OP_PREVIOUS:
                    canvas[control.window] = (
                        0 if control.disposal == Disposal.OP_BACKGROUND else new
                    )
            else:
                info["default_image"] = True
            yield Frame(shown.reshape(frame_shape(*shape)), self._look.mode, None, dict(info))

    def _spans(self) -> Iterator[Span]:
        coders, before = Coders(), None
        yield from profile_spans(self.file, coders)
        for image, frame in zip(self._images(), self.read_frames(), strict=True):
            shown = np.atleast_3d(frame.samples)
            with suppress(StreamError):  # Pillow forgives more, and then the chunks stay
                content = list(image.content(partial(_fit, image, shown, before)))
                # Where blending hides much, the frame's own chunks are the shorter account.
                if _correction_cost(content) < image.chunks[-1].end - image.chunks[0].start:
                    yield image.stream.span(coders, content)
            before = shown

    def steps(self) -> Iterator[Step]:
        return self.file.around(self._spans())
