"""DICOM. Frames are pydicom's raw pixel array: no rescaling, palette or colour conversion."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from pil_lossless.container.format.frame import Frame
from pil_lossless.sources.found_stream import FoundStream
from pil_lossless.sources.located import Located, frame_shape, stack_of
from pil_lossless.sources.locators.dicom.look import frame_infos, frame_time, look_of
from pil_lossless.sources.locators.dicom.native import locate_native
from pil_lossless.sources.locators.dicom.pixels import DEFLATED, PixelData, read_file_meta
from pil_lossless.sources.source_file import SourceFile
from pil_lossless.sources.steps import Begin, Step
from pil_lossless.sources.streams.schemes import Coders, Scheme


def _locate_pixels(pixels: PixelData) -> tuple[Located, int]:
    """Also gives the number of frames."""
    if not pixels.is_encapsulated:
        return locate_native(pixels, look_of(pixels, is_ycbcr=pixels.states_ycbcr))
    from pil_lossless.sources.locators.dicom.encapsulated import Encapsulated

    return (located := Encapsulated(pixels)), located.frame_count


class _Dicom(Located):
    format = "DICOM"

    def __init__(self, file: SourceFile) -> None:
        super().__init__(file)
        meta, self._start = read_file_meta(file)
        self._deflated: FoundStream | None = None
        if meta.get("TransferSyntaxUID") == DEFLATED:
            coded = partial(file.literals, self._start, file.size)
            self._deflated = FoundStream(Begin(Scheme.DEFLATE), coded)
        pixels = PixelData(file.inside(self._deflated) if self._deflated else file, meta)
        self._dataset, (self._pixels, frame_count) = pixels.dataset, _locate_pixels(pixels)
        self.is_kept_whole = self._pixels.is_kept_whole
        axis = "z" if frame_time(pixels.dataset) is None else "t"
        self._is_volume = axis == "z" and frame_count > 1
        self.stack = stack_of(axis, (frame_count,), frame_shape(*pixels.sides))

    def read_frames(self) -> Iterator[Frame]:
        infos = frame_infos(self._dataset, is_volume=self._is_volume)
        for frame, info in zip(self._pixels.read_frames(), infos, strict=False):
            yield replace(frame, metadata=info | frame.metadata)

    def steps(self) -> Iterator[Step]:
        if not self._deflated:
            return self._pixels.steps()
        steps = self._deflated.steps(Coders(), self._pixels.steps())
        return self.file.around([(self._start, self._start + self._deflated.coded_length, steps)])


def locate(file: SourceFile) -> Located:
    return _Dicom(file)
