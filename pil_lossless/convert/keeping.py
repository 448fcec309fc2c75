"""A kept source on its way into an .lpx file, on to another, and out again."""

import gzip
import shutil
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from pil_lossless.container.read.reader import LpxFile
from pil_lossless.convert.formats import GZIP_SUFFIX, LossError
from pil_lossless.errors import DecoderError, LimitError, LpxError
from pil_lossless.sources import KeptSource, check_source, kept_source, restore_source
from pil_lossless.sources.steps import STEP_BYTES
from pil_lossless.sources.streams.base import Coded


def remainder_of(file: LpxFile) -> Callable[[], Iterator[bytes]] | None:
    """It stays valid under another method, since the frames stay the same."""
    count = file.remainder_count
    return (lambda: map(file.remainder_piece, range(count))) if count else None


def check_keeps(file: LpxFile, threads: int | None) -> KeptSource:
    """Rebuilds the source from a file that was just written."""
    try:
        check_source(file, threads=threads)
    except (LimitError, DecoderError):
        raise
    except LpxError as error:
        raise LossError(f"the file does not read back as it was written: {error}") from None
    kept = kept_source(file)
    assert kept is not None
    return kept


def write_source(
    file: LpxFile, kept: KeptSource, path: Path, name: Path, threads: int | None
) -> bool:
    """Gzipped if `name` says so, whatever the source was. True if these are the source's bytes."""
    wants_gzip = name.suffix.lower() == GZIP_SUFFIX
    with path.open("w+b") as target:
        if wants_gzip == kept.is_gzipped:
            return restore_source(file, target, threads=threads)
        with tempfile.TemporaryFile(dir=path.parent) as restored:
            restore_source(file, restored, threads=threads)
            restored.seek(0)
            if wants_gzip:
                with gzip.GzipFile("", "wb", 6, target, mtime=0) as packed:
                    shutil.copyfileobj(restored, packed)
            else:
                from pil_lossless.sources.streams.deflate import Gzip

                # Python's own reader refuses a file with other bytes after its last member.
                coded = Coded(iter(partial(restored.read, STEP_BYTES), b""))
                target.writelines(Gzip(()).expand(coded))
    return False
