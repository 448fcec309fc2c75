"""Splits a source into frames and a remainder, and puts it together again (docs/sources.md)."""

from pil_lossless.sources.located import Located
from pil_lossless.sources.locators import identify, open_source_file
from pil_lossless.sources.remainder import KeptSource, kept_source
from pil_lossless.sources.restoring import check_source, restore_source
from pil_lossless.sources.source_file import SourceError

__all__ = [
    "KeptSource",
    "Located",
    "SourceError",
    "check_source",
    "identify",
    "kept_source",
    "open_source_file",
    "restore_source",
]
