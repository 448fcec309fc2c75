"""Names that differ only in case or Unicode normalisation, which many file systems take for one."""

import os
import unicodedata
from collections.abc import Callable
from pathlib import Path

from pil_lossless.atomic import temporary_beside

_PROBE = "\N{LATIN SMALL LETTER E WITH ACUTE}"


def _decomposed(name: str) -> str:
    return unicodedata.normalize("NFD", name)


def _caseless(name: str) -> str:
    # NTFS compares capitals, so that a dotless i equals i; APFS folds.
    return name.upper().casefold()


def folded(name: str) -> str:
    """The same for all names that some file system confuses."""
    return _decomposed(_caseless(_decomposed(name)))


def folding_in(folder: Path) -> Callable[[str], str]:
    """Like `folded`, for the file system that holds or will hold this folder, found by trial."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.is_dir())
    try:
        with temporary_beside(existing / "probe", _PROBE) as probe:
            ignores_case = os.path.lexists(probe.with_name(probe.name.upper()))
            ignores_form = os.path.lexists(probe.with_name(_decomposed(probe.name)))
    except (OSError, UnicodeError):
        return folded
    if ignores_case:
        return folded if ignores_form else _caseless
    return _decomposed if ignores_form else str
