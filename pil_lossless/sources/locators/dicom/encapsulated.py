"""DICOM's encapsulated pixel data, a frame at a time. What no scheme rebuilds stays as it is."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import cast

import numpy as np

from pil_lossless.aliases import Array, Buffer
from pil_lossless.container.format.frame import Frame
from pil_lossless.sources.found_stream import FoundStream, in_stream
from pil_lossless.sources.layout import Flag, Layout
from pil_lossless.sources.located import Located, frame_shape
from pil_lossless.sources.locators.dicom import decoding
from pil_lossless.sources.locators.dicom.fragments import find_frames, span_of
from pil_lossless.sources.locators.dicom.look import look_of
from pil_lossless.sources.locators.dicom.pixels import PixelData, without_unused_bits
from pil_lossless.sources.source_file import SourceError, Span
from pil_lossless.sources.steps import STEP_BYTES, Begin, Box, Run, Step, fitted, one, pieces
from pil_lossless.sources.streams.base import Coded, StreamError
from pil_lossless.sources.streams.jpeg.markers import LOSSLESS_FRAME, LS_FRAME
from pil_lossless.sources.streams.jpeg.scans import ScanCoder
from pil_lossless.sources.streams.schemes import Coders, Scheme, coder_class

_VIDEO = re.compile(r"1\.2\.840\.10008\.1\.2\.4\.10[0-8](\.1)?")
_JPEG_SCHEMES = {LOSSLESS_FRAME: Scheme.LOSSLESS_JPEG, LS_FRAME: Scheme.JPEG_LS}


def _literals(data: Buffer) -> Iterator[bytes]:
    return (bytes(data[at : at + STEP_BYTES]) for at in range(0, len(data), STEP_BYTES))


@dataclass(frozen=True)
class _Rebuilt:
    """A frame as the content of a stream."""

    pixels: PixelData
    content: Buffer
    planes: list[range]  # the channels of each part of the content
    layout: Layout
    used_bits: int
    #: Gives the frame's steps from those of the content.
    wrap: Callable[[Coders, Iterable[Step]], Iterable[Step]]

    def _parts(self, frame: int) -> Iterator[tuple[Box, memoryview, Array]]:
        (height, width, _), rest = self.pixels.sides, memoryview(self.content)
        is_one_line = self.layout.flags & Flag.ONE_LINE
        for channels in self.planes:
            row_bytes = self.layout.size((1, 1, width, len(channels)))
            for rows in [range(height)] if is_one_line else pieces(range(height), row_bytes):
                box = Box(one(frame), rows, range(width), channels)
                data, rest = rest[: (size := self.layout.size(box.shape))], rest[size:]
                samples = self.layout.unpack(data, box.shape, self.pixels.dtype)
                yield box, data, without_unused_bits(self.used_bits, samples)

    @property
    def size(self) -> int:
        """Of the samples, which padding may follow in the content."""
        shapes = ((1, *self.pixels.sides[:2], len(channels)) for channels in self.planes)
        return sum(map(self.layout.size, shapes))

    def samples(self) -> Array:
        samples = np.empty(self.pixels.sides, self.pixels.dtype)
        for (_, rows, _, channels), _, part in self._parts(0):
            samples[rows.start : rows.stop, :, channels.start : channels.stop] = part[0]
        return samples

    def _run(self, box: Box, data: Buffer, samples: Array) -> Run:
        """Encoders differ in how far up they carry a sample's sign."""
        run = fitted(box, self.layout, data, samples)
        if not run.correction or samples.dtype.kind != "i":
            return run
        highest = int(self.layout.unpack(data, box.shape, np.dtype(np.uint64)).max())
        widths = {min(self.used_bits, self.layout.bits), highest.bit_length()}
        others = (fitted(box, replace(self.layout, used_bits=n), data, samples) for n in widths)
        return min(run, *others, key=lambda own: len(own.correction) - own.correction.count(0))

    def steps(self, frame: int, coders: Coders) -> Iterable[Step]:
        runs = (self._run(*part) for part in self._parts(frame))
        return self.wrap(coders, chain(runs, _literals(self.content[self.size :])))


def _from_jpeg(pixels: PixelData, data: bytes) -> _Rebuilt | None:
    headers, coded = decoding.jpeg_headers(pixels, data), Coded([data])
    if (scheme := _JPEG_SCHEMES.get(headers.process)) is None:
        return None
    if len(headers.names) != pixels.sides[2] or headers.precision > 8 * pixels.dtype.itemsize:
        return None
    scans = list(cast(ScanCoder, coder_class(scheme)(())).parse(coded))
    windows = [window for scan in scans for window in scan.windows]

    def wrap(_: Coders, content: Iterable[Step]) -> Iterable[Step]:
        return chain(in_stream(Begin(scheme), windows, content), _literals(data[coded.position :]))

    content, planes = b"".join(scan.content for scan in scans), [scan.components for scan in scans]
    used_bits = decoding.jpeg_used_bits(pixels, headers)
    return _Rebuilt(pixels, content, planes, Layout(16), used_bits, wrap)


def _from_native(pixels: PixelData, data: bytes) -> _Rebuilt | None:
    """The content of these syntaxes is a frame of native pixel data. RLE has it in planes."""
    (height, width, channels), is_rle = pixels.sides, pixels.syntax == decoding.RLE
    planes = list(map(one, range(channels))) if is_rle or pixels.is_planar else [range(channels)]
    frame = _Rebuilt(pixels, data, planes, pixels.layout, pixels.used_bits, lambda _, own: own)
    if pixels.is_subsampled and not is_rle:
        return None
    if pixels.syntax != decoding.UNCOMPRESSED:
        sides = (width, height) if pixels.bits > 1 else (frame.size // channels, 1)
        rle = Begin(Scheme.DICOM_RLE, (*sides, pixels.dtype.itemsize))
        stream = FoundStream(
            rle if is_rle else Begin(Scheme.DEFLATE), lambda: [data], frame.size + 1
        )

        def wrap(coders: Coders, content: Iterable[Step]) -> Iterable[Step]:
            return chain(stream.steps(coders, content), _literals(data[stream.coded_length :]))

        frame = replace(frame, content=stream.read(0, stream.size), wrap=wrap)
    if len(frame.content) < frame.size:
        raise SourceError(f"a frame has {len(frame.content):,} of its {frame.size:,} bytes")
    return frame


def _rebuilt(pixels: PixelData, data: bytes) -> _Rebuilt | None:
    try:
        if pixels.syntax in (decoding.RLE, decoding.UNCOMPRESSED, decoding.DEFLATED_FRAMES):
            return _from_native(pixels, data)
        return _from_jpeg(pixels, data) if data.startswith(decoding.JPEG_START) else None
    except StreamError:
        return None


class Encapsulated(Located):
    format = "DICOM"

    def __init__(self, pixels: PixelData) -> None:
        super().__init__(pixels.file)
        if _VIDEO.fullmatch(pixels.syntax):
            raise SourceError(
                f"the DICOM file holds MPEG or HEVC video ({pixels.syntax}), which is not read"
            )
        self._pixels, self._frames = pixels, find_frames(pixels)
        self.frame_count = len(self._frames)
        self.file.claim((self.frame_count, *pixels.sides), pixels.dtype)
        self._looks = {own: look_of(pixels, is_ycbcr=own) for own in (False, True)}
        self._latest: tuple[int, bytes, _Rebuilt | None] = -1, b"", None
        self.is_kept_whole = not any(self._read(number)[1] for number in range(self.frame_count))

    def _read(self, number: int) -> tuple[bytes, _Rebuilt | None]:
        """The latest is held, so that a file of one frame is parsed once."""
        if self._latest[0] != number:
            data = b"".join(fragment.read(self.file) for fragment in self._frames[number])
            self._latest = number, data, _rebuilt(self._pixels, data)
        return self._latest[1:]

    def read_frames(self) -> Iterator[Frame]:
        for data, rebuilt in map(self._read, range(self.frame_count)):
            if rebuilt:
                samples, is_ycbcr = rebuilt.samples(), self._pixels.states_ycbcr
            else:
                samples, is_ycbcr = decoding.decode_frame(self._pixels, data)
            yield self._looks[is_ycbcr].frame(samples.reshape(frame_shape(*self._pixels.sides)))

    def _spans(self) -> Iterator[Span]:
        coders = Coders()
        for number, fragments in enumerate([] if self.is_kept_whole else self._frames):
            if rebuilt := self._read(number)[1]:
                yield span_of(fragments, rebuilt.steps(number, coders))

    def steps(self) -> Iterator[Step]:
        return self.file.around(self._spans())
