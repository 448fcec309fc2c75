"""Each method as Pillow's encoder and decoder `lpx.<name>`, for `tobytes` and `frombytes`.

The bytes are a whole .lpx file of the pixels alone, so they carry their checksums.
"""

from typing import Any

from PIL import ImageFile

from pil_lossless.container.format.frame import Frame
from pil_lossless.container.read.byte_sources import MemorySource
from pil_lossless.container.read.decoding import decode_frame
from pil_lossless.container.read.reader import LpxFile
from pil_lossless.container.write.writer import Settings, encode_file
from pil_lossless.errors import LpxError
from pil_lossless.plugin.modes import fill_pixels, pillow_mode, samples_of

_FINISHED = 1


class LpxEncoder(ImageFile.PyEncoder):
    """Takes a dict of options: `image.tobytes("lpx.med", {"coder": "huffman"})`."""

    def __init__(self, method: str, mode: str, options: dict[str, Any] | None = None) -> None:
        super().__init__(mode)
        self._settings = Settings.parse(method, **options or {})

    def encode(self, bufsize: int) -> tuple[int, int, bytes]:
        frame = Frame(samples_of(self.im, self.state.extents()), self.mode)
        data = encode_file([frame], self._settings)
        return len(data), _FINISHED, data


class LpxDecoder(ImageFile.PyDecoder):
    def decode(self, buffer: Any) -> tuple[int, int]:
        file = LpxFile(MemorySource(buffer))
        frame = file.frame(0)
        found = pillow_mode(frame.header), (frame.header.grid.width, frame.header.grid.height)
        wanted = self.mode, (self.state.xsize, self.state.ysize)
        if found != wanted:
            raise LpxError(f"the data holds the mode and size {found}, not {wanted}")
        fill_pixels(self.im, decode_frame(file, frame).samples, self.state.extents())
        return -1, 0
