"""The image that `Image.open` returns for an .lpx file."""

from contextlib import suppress
from typing import Any

from PIL import Image, ImageFile

from pil_lossless.aliases import Array, Size
from pil_lossless.container.format.axes import Stack
from pil_lossless.container.format.limits import check_pixels
from pil_lossless.container.read import decoding
from pil_lossless.container.read.byte_sources import FileSource, MemorySource, seekable_source
from pil_lossless.container.read.reader import LpxFile, StoredFrame
from pil_lossless.errors import LpxError
from pil_lossless.plugin import modes
from pil_lossless.plugin.depth import DEPTH_KEY, lost_depth
from pil_lossless.plugin.metadata import is_text, with_binary_xmp

_HELD_ANIMATION_BYTES = 1 << 28
_HELD_STACK_BYTES = 1 << 24  # a stack is read for its slices, and seldom saved over
_MODES_WITHOUT_PREVIEWS = ("1", "P", "PA")  # an average of their values means nothing


class LpxImageFile(ImageFile.ImageFile):
    format = "LPX"
    format_description = "Lossless pixels (pil_lossless)"

    # Unpickling skips `_open`. It leaves a loaded image of one frame, which these describe.
    n_frames = 1
    is_animated = False
    fp = None
    _exclusive_fp = False
    _min_frame = 0
    _file: LpxFile | None = None
    _frame: StoredFrame | None = None
    _stored_stack: Stack | None = None
    _preview = 0
    _samples: Array | None = None  # the frame's, where the pixels do not hold all their bits

    def _open(self) -> None:
        assert self.fp is not None
        source = seekable_source(self.fp, read_small=True)
        self._file = LpxFile(source, salvage=ImageFile.LOAD_TRUNCATED_IMAGES)
        self._stored_stack = self._file.stack
        self.n_frames, self.is_animated = self._file.frame_count, self._file.frame_count > 1
        self.readonly = 0
        self._select(0)
        if isinstance(source, FileSource):
            source.owns_file = bool(self.filename)

    def _open_file(self) -> LpxFile:
        if self._file is None:
            raise ValueError("Operation on closed image")
        self._file.salvage = ImageFile.LOAD_TRUNCATED_IMAGES
        return self._file

    def _select(self, number: int) -> None:
        frame = self._open_file().frame(number)
        header = frame.header
        (width, height, _, _), channels, dtype = header.grid, header.channels, header.dtype
        check_pixels(width, height, channels, warn=number > 0)  # Pillow warns of the first itself
        self._mode, self._size = modes.pillow_mode(header), (width, height)
        self._frame, self._preview = frame, 0
        self._im = self._exif = self._samples = None
        self.palette = modes.pillow_palette(self._mode, frame.palette)
        self.info = with_binary_xmp(frame.info)
        if modes.is_cut(dtype, channels):
            self.info[DEPTH_KEY] = 8 * dtype.itemsize
        # `load` does not use the entry. To Pillow and its users, a tile means "not loaded yet".
        self.tile = [ImageFile._Tile(f"lpx.{header.method}", (0, 0, width, height), 0, None)]

    @property
    def text(self) -> dict[str, str]:
        """The entries of `info` that are text, as for PNG."""
        return {str(k): v for k, v in self.info.items() if is_text(k, v) and k != "method"}

    def tell(self) -> int:
        return self._frame.number if self._frame else 0

    def seek(self, frame: int) -> None:
        if self._seek_check(frame):
            self._select(frame)

    def draft(
        self, mode: str | None, size: Size | None
    ) -> tuple[str, tuple[int, int, float, float]] | None:
        """Arranges to load a preview no smaller than `size`, if the method stores any."""
        if not self.tile or self._preview or not size or self.mode in _MODES_WITHOUT_PREVIEWS:
            return None
        assert self._frame
        width, height = self.size
        scale = min(width // max(size[0], 1), height // max(size[1], 1))
        deepest = decoding.deepest_preview(self._open_file(), self._frame)
        if (level := min(scale.bit_length() - 1, deepest)) < 1:
            return None
        self._preview = level
        self._size = -(-width >> level), -(-height >> level)
        return self.mode, (0, 0, width / 2**level, height / 2**level)

    def load_seek(self, position: int) -> None:
        """Its presence tells `ImageFile.Parser` to wait for the whole file."""

    def load(self) -> Any:
        if self.tile and (frame := self._frame):
            file, header = self._open_file(), frame.header
            pixels = Image.core.new(self._mode, self._size)  # type: ignore[attr-defined]

            def sink(place: decoding.Selection, samples: Array) -> None:
                _, y, x = place
                modes.fill_pixels(pixels, samples[0], (x.start, y.start, x.stop, y.stop))

            if not file.salvage:
                file.check_length()
            # Processors differ on what a float16 NaN becomes on its way to float32 and back.
            is_inexact = modes.is_cut(header.dtype, header.channels) or header.dtype.char == "e"
            if is_inexact and not self._preview:
                self._samples = decoding.decode_frame(file, frame).samples
                modes.fill_pixels(pixels, self._samples)
            else:
                wanted = [frame.number], range(self._size[1]), range(self._size[0])
                decoding.read(file, *wanted, sink, preview=self._preview)
            self.im, self.tile = pixels, []
            # A program may close or overwrite the file of a loaded image, and then use its frames.
            held_bytes = _HELD_STACK_BYTES if file.stack else _HELD_ANIMATION_BYTES
            if not self.is_animated:
                self._release_file()
            elif self.fp and file.source.size <= held_bytes:
                if isinstance(file.source, FileSource):
                    file.source = MemorySource(file.source.read(0, file.source.size))
                self._release_file()
                self._file = file
        return Image.Image.load(self)

    def _stored_samples(self, pixels: Array) -> Array | None:
        """The frame in the file's own type and shape, if the pixels are exactly what that shows."""
        if not self._frame or self.mode != modes.pillow_mode(header := self._frame.header):
            return None
        if (pixels.dtype, pixels.shape) == (header.dtype, header.shape):
            return pixels
        samples = pixels.astype(header.dtype) if self._samples is None else self._samples
        with suppress(LpxError):  # a negative pixel, as an unsigned sample, does not fit the mode
            shown = modes.as_pillow_samples(samples, self.mode)
            if pixels.shape[:2] == header.shape[:2] and shown.tobytes() == pixels.tobytes():
                return samples.reshape(header.shape)
        return None

    def _for_viewing(self) -> Any:
        """Pillow would clip deep and float samples to 8 bits, and show mostly black or white."""
        if self.mode[0] not in "IF" and not lost_depth(self):
            return super()
        from pil_lossless.rendering import render

        return render(self, self.tell())

    def show(self, title: str | None = None) -> None:
        self._for_viewing().show(title)

    def _repr_png_(self) -> Any:
        return self._for_viewing()._repr_png_()

    def _repr_jpeg_(self) -> Any:
        return self._for_viewing()._repr_jpeg_()

    def _release_file(self) -> None:
        if self._exclusive_fp and self.fp:
            self.fp.close()
        self.fp = self._file = None

    def verify(self) -> None:
        """Checks every stored byte against its checksum. Afterwards the image cannot be loaded."""
        try:
            file = self._open_file()
            file.salvage = False
            file.check_length(exactly=True)
            for frame in map(file.frame, range(self.n_frames)):
                if frame.number == frame.slab.first_frame:
                    decoding.check_records(file, frame.slab)
            for piece in range(file.remainder_count):
                file.remainder_piece(piece)
        finally:
            self._release_file()

    def close(self) -> None:
        self._file = None
        super().close()

    def __exit__(self, *args: object) -> None:
        self._release_file()

    def __getstate__(self) -> list[Any]:
        # Pillow's own state drops a palette's alpha.
        return [super().__getstate__(), self.palette]

    def __setstate__(self, state: list[Any]) -> None:
        pillow_state, palette = state
        super().__setstate__(pillow_state)
        if palette:
            self.palette = palette.copy()
            self.palette.dirty = 1
