"""The disk cache of the kernels that the library lacks.

A file holds a checksum and the code. The checksum covers a key too, so a stale file is as invalid
as a damaged one. Files are replaced whole, so any number of processes may share a folder.
"""

import contextlib
import os
import sys
import warnings
from functools import cache
from pathlib import Path

import xxhash

_DIGEST_BYTES = 16


def _user_cache() -> str:
    if sys.platform == "win32":
        return os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/AppData/Local")
    if sys.platform == "darwin":
        return os.path.expanduser("~/Library/Caches")
    return os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")


def folders() -> list[Path]:
    """All are read, and the first that is writable is written."""
    beside = Path(__file__).absolute().with_name("__pycache__")
    # Each installation has its own, or two versions would keep replacing each other's files.
    at_home = Path(_user_cache(), "pil_lossless", xxhash.xxh3_64_hexdigest(os.fsencode(beside)))
    usual = [beside, at_home] if at_home.is_absolute() else [beside]  # there may be no home
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    if not chosen:
        return usual
    own = Path(chosen, "pil_lossless")
    with contextlib.suppress(OSError):
        own.mkdir(parents=True, exist_ok=True)
    return [own] if os.access(own, os.W_OK) else [own, *usual]


def _checksum(key: str, content: bytes) -> bytes:
    return xxhash.xxh3_128_digest(key.encode() + content)


def load(name: str, key: str) -> bytes | None:
    for folder in folders():
        with contextlib.suppress(OSError):
            stored = (folder / name).read_bytes()
            if stored[:_DIGEST_BYTES] == _checksum(key, stored[_DIGEST_BYTES:]):
                return stored[_DIGEST_BYTES:]
    return None


def _write(name: str, content: bytes) -> Path | None:
    """Into the first folder that is writable. None if there is none."""
    for folder in folders():
        temporary = folder / f"{name}.{os.urandom(8).hex()}.tmp"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            temporary.write_bytes(content)
            return temporary.replace(folder / name)
        except OSError:  # a full disk must not fail the user's call
            pass
        finally:
            with contextlib.suppress(OSError):
                temporary.unlink()
    return None


def store(name: str, key: str, content: bytes) -> None:
    if not _write(name, _checksum(key, content) + content):
        _warn_once()


def file_holding(name: str, content: bytes) -> Path:
    """A file with exactly this content, which is written only if no folder has it yet."""
    name = f"{xxhash.xxh3_64_hexdigest(content)}-{name}"
    for folder in folders():
        with contextlib.suppress(OSError):
            if (folder / name).read_bytes() == content:
                return folder / name
    if written := _write(name, content):
        return written
    raise OSError(f"there is no writable folder to unpack {name} into; set NUMBA_CACHE_DIR to one")


@cache
def _warn_once() -> None:
    warnings.warn(
        "pil_lossless has no writable folder for compiled code, so each process compiles it "
        "again. Set NUMBA_CACHE_DIR to a writable folder to start faster.",
        RuntimeWarning,
        stacklevel=1,
    )
