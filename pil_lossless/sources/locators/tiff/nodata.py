"""GDAL's no-data value, which also fills the strips and tiles that a sparse TIFF leaves out."""

import logging
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from pil_lossless.aliases import DType

_GDAL_NODATA = 42113


@contextmanager
def without_nodata_warnings() -> Iterator[None]:
    """tifffile warns of the values that it cannot parse or cast, but its result is not used."""

    def is_wanted(record: logging.LogRecord) -> bool:
        return "GDAL_NODATA" not in str(record.msg)

    logger = logging.getLogger("tifffile")
    logger.addFilter(is_wanted)
    try:
        yield
    finally:
        logger.removeFilter(is_wanted)


def _parse(text: str) -> int | float | None:
    """The tag holds whatever some platform's printf gave, such as `-1.#IND` or `-9999,0`."""
    word = next(iter(text.replace("\0", " ").lower().split()), "")
    if "nan" in word or "#ind" in word:
        return math.nan
    if "inf" in word:
        return -math.inf if word.startswith("-") else math.inf
    if re.fullmatch(r"[+-]?\d{1,20}", word):
        return int(word)  # a float would round the largest
    with suppress(ValueError):
        return float(word.replace(",", ".").replace("d", "e").removesuffix("f"))
    return None


def nodata_of(page: Any) -> int | float | None:
    """An overview that states none has that of the full image."""
    stated = page.tags.valueof(_GDAL_NODATA)
    if stated is None and page.is_reduced and not page.is_mask:
        stated = page.parent.pages.first.tags.valueof(_GDAL_NODATA)
    if stated is None:
        return None
    value = _parse(stated.decode("latin-1") if isinstance(stated, bytes) else str(stated))
    if value is None or np.dtype(page.dtype).kind in "fc":
        return value if value is None else float(value)
    return int(value) if float(value).is_integer() and abs(value) <= 2**64 else value


def fill_value(nodata: int | float | None, dtype: DType) -> Any:
    """The sample that stands for it. That is 0 if it is no value of an integer type."""
    if dtype.kind in "fc":
        with np.errstate(over="ignore"):
            return dtype.type(0 if nodata is None else nodata)
    low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    return nodata if isinstance(nodata, int) and low <= nodata <= high else 0
