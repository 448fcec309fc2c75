"""The image that `Image.open` returns for an .lpx file."""

from functools import partial
from typing import Any

from PIL import Image, ImageFile

from pil_lossless.aliases import Array, Size
from pil_lossless.atomic import is_same_file
from pil_lossless.container.format.limits import check_pixels
from pil_lossless.container.read.byte_sources import FileSource, MemorySource, Source
from pil_lossless.container.read.decoding import (
    decode_frame,
    decode_tiles,
    deepest_preview,
    find_damage,
)
from pil_lossless.container.read.reader import LpxFile
from pil_lossless.errors import LpxError
from pil_lossless.plugin.depth import DEPTH_KEY, lost_depth, warn_of_lost_depth
from pil_lossless.plugin.guard import target_format
from pil_lossless.plugin.metadata import is_text
from pil_lossless.plugin.modes import fill_pixels, is_cut, pillow_mode, pillow_palette

_ALWAYS_HELD_BYTES = 1 << 28
_HELD_STACK_BYTES = 1 << 24  # a stack is read for its slices, and seldom saved over
_READ_AT_ONCE_BYTES = 1 << 16  # one read costs less than several small ones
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
    _number = 0
    _file: LpxFile | None = None
    _level = 0
    _deep_samples: Array | None = None  # what `save` writes in place of unchanged, cut pixels

    def _open(self) -> None:
        assert self.fp is not None
        source: Source = FileSource(self.fp)
        if source.size <= _READ_AT_ONCE_BYTES:
            source = MemorySource(source.read(0, source.size))
        self._file = LpxFile(source, salvage=ImageFile.LOAD_TRUNCATED_IMAGES)
        self.n_frames = self._file.frame_count
        self.is_animated = self.n_frames > 1
        self.readonly = 0
        self._select(0)

    def _open_file(self) -> LpxFile:
        if self._file is None:
            raise ValueError("Operation on closed image")
        self._file.salvage = ImageFile.LOAD_TRUNCATED_IMAGES
        return self._file

    def _select(self, number: int) -> None:
        frame = self._open_file().frame(number)
        header = frame.header
        # Pillow warns about the first frame itself.
        check_pixels(header.grid.width, header.grid.height, header.channels, warn=number > 0)
        self._mode = pillow_mode(header)
        self._size = header.grid.width, header.grid.height
        self._frame, self._number, self._level = frame, number, 0
        self._im = self._exif = self._deep_samples = None
        self.palette = pillow_palette(self.mode, frame.palette)
        self.info = {**frame.metadata, "method": header.method}
        if is_cut(header.dtype, header.channels):
            self.info[DEPTH_KEY] = 8 * header.dtype.itemsize
        # `load` does not use the entry. To Pillow and its users, a tile means "not loaded yet".
        self.tile = [ImageFile._Tile(f"lpx.{header.method}", (0, 0, *self.size), 0, None)]

    @property
    def text(self) -> dict[str, str]:
        """The entries of `info` that are text, as for PNG."""
        return {str(k): v for k, v in self.info.items() if is_text(k, v) and k != "method"}

    def tell(self) -> int:
        return self._number

    def seek(self, frame: int) -> None:
        if self._seek_check(frame):
            self._select(frame)

    def draft(
        self, mode: str | None, size: Size | None
    ) -> tuple[str, tuple[int, int, float, float]] | None:
        """Arranges to load a preview no smaller than `size`, if the method stores any."""
        if not self.tile or self._level or not size or self.mode in _MODES_WITHOUT_PREVIEWS:
            return None
        width, height = self.size
        scale = min(width // max(size[0], 1), height // max(size[1], 1))
        level = min(scale.bit_length() - 1, deepest_preview(self._open_file(), self._frame))
        if level < 1:
            return None
        self._level = level
        self._size = -(-width >> level), -(-height >> level)
        return self.mode, (0, 0, width / 2**level, height / 2**level)

    def load_seek(self, position: int) -> None:
        """Its presence tells `ImageFile.Parser` to wait for the whole file."""

    def load(self) -> Any:
        if self.tile:
            file = self._open_file()
            header = self._frame.header
            pixels = Image.core.new(self._mode, self._size)  # type: ignore[attr-defined]
            if is_cut(header.dtype, header.channels) and not self._level:
                self._deep_samples = decode_frame(file, self._frame).samples
                fill_pixels(pixels, self._deep_samples)
            else:
                decode_tiles(file, self._frame, partial(fill_pixels, pixels), level=self._level)
            self.im, self.tile = pixels, []
            if not self.is_animated:
                self._release_file()
            elif file.source.size <= (_HELD_STACK_BYTES if file.stack else _ALWAYS_HELD_BYTES):
                self._hold_in_memory()
        return Image.Image.load(self)

    def save(self, fp: Any, format: str | None = None, **params: Any) -> None:
        if self.is_animated and self._file and is_same_file(fp, self.filename):
            self._hold_in_memory()
        if (depth := lost_depth(self)) and target_format(fp, format) != self.format:
            warn_of_lost_depth(depth)
        super().save(fp, format, **params)

    def _hold_in_memory(self) -> None:
        """Saving over the source empties it, and the other frames must outlive that."""
        file = self._open_file()
        if isinstance(file.source, FileSource):
            file.source = MemorySource(file.source.read(0, file.source.size))
        self._release_file()
        self._file = file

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
                    for damage in find_damage(file, frame, decode=False):
                        raise LpxError(str(damage))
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
