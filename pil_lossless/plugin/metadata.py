"""Gathers a frame's metadata from its image and from the keywords of `save`."""

import struct
import warnings
import zlib
from collections.abc import Callable, Container, Iterator, Mapping
from contextlib import suppress
from typing import Any

from PIL import Image
from PIL.ExifTags import IFD

from pil_lossless.codecs.registry import BUILT_IN, methods
from pil_lossless.container.format.frame import Frame
from pil_lossless.container.format.metadata import pack_value
from pil_lossless.plugin.depth import CUT_DEPTHS, DEPTH_KEY

#: Keywords that set the `info` entry of their name.
INFO_KEYWORDS = (
    *("transparency", "icc_profile", "exif", "xmp", "dpi", "gamma", "comment"),
    *("duration", "loop", "background"),
)
METADATA_KEYWORDS = (*INFO_KEYWORDS, "text", "pnginfo")
#: Where an entry of the source goes if its name is one of those that opening a file sets.
DISPLACED: dict[Any, str] = {"method": "original_method"}

# With other formats' names for the same data, which must go when it is replaced or stripped.
_NAMES = {"exif": ("exif", "Raw profile type exif"), "xmp": ("xmp", "XML:com.adobe.xmp")}
# TIFF tags that say how the pixels were laid out, or that Pillow has copied into `info`.
TIFF_LAYOUT_TAGS = {
    *(254, 255, 256, 257, 258, 259, 262, 266, 273, 277, 278, 279, 282, 283, 284, 292, 293, 296),
    *(317, 320, 322, 323, 324, 325, 330, 338, 339, 347, *range(512, 522), 530, 700, 34675),
}


def _nested_tags(exif: Image.Exif, pointers: Container[int] = ()) -> dict[int, Any]:
    """All tags, with the directories that they point to in place of the pointers.

    `get_ifd` makes a directory without a pointer, but also keeps one whose pointer was deleted.
    The latter is one of the `pointers` that the data had at first.
    """
    tags = dict(exif)
    for tag in (IFD.Exif, IFD.GPSInfo):
        is_new = tag not in pointers and exif._ifds.get(tag)
        if (is_new or tag in tags) and not isinstance(tags.get(tag), dict):
            tags[tag] = dict(exif.get_ifd(tag))
    if not isinstance(tags.get(IFD.Exif, {}).get(IFD.Interop, {}), dict):
        tags[IFD.Exif] = {**tags[IFD.Exif], IFD.Interop: exif.get_ifd(IFD.Interop)}
    return {int(tag): tags[tag] for tag in sorted(tags)}


def _exif_entry(tags: Callable[[], dict[int, Any]], endian: str | None = None) -> dict[str, bytes]:
    exif = Image.Exif()
    exif.endian = endian
    try:
        exif.update(tags())
        return {"exif": exif.tobytes()} if len(exif) else {}
    except Exception as error:  # Pillow's tag writer raises many kinds for odd tags
        warnings.warn(f"the EXIF or TIFF tags are not saved: {error!r}", stacklevel=3)
        return {}


def tiff_tags_as_exif(exif: Image.Exif) -> dict[str, bytes]:
    """The `exif` entry, if any, for a TIFF page's descriptive tags, which are not in `info`."""
    return _exif_entry(
        lambda: {k: v for k, v in _nested_tags(exif, [*IFD]).items() if k not in TIFF_LAYOUT_TAGS}
    )


def _edited_exif(image: Image.Image) -> dict[str, bytes] | None:
    """None unless the tags were changed through `getexif`: Pillow cannot rewrite all of them."""
    if image._exif is None:
        return None
    blank = Image.Image()
    blank.info = image.info
    with suppress(SyntaxError, ValueError, TypeError, struct.error):  # Pillow cannot parse them
        exif, before = image._exif, blank.getexif()
        # An entry of `info` that was replaced since `getexif` was called is the later word.
        if exif._loaded_exif == before._loaded_exif:
            tags = _nested_tags(exif, before)
            if repr(tags) != repr(_nested_tags(before)):  # NaN equals itself only as text
                return _exif_entry(lambda: tags, exif.endian)
    return None


def with_binary_xmp(info: dict[Any, Any]) -> dict[Any, Any]:
    """Pillow's `getexif` searches the entry for bytes, and fails on text."""
    xmp = info.get("xmp")
    return info | {"xmp": xmp.encode(errors="replace")} if isinstance(xmp, str) else info


def _png_texts(pnginfo: Any) -> Iterator[tuple[str, str]]:
    from PIL.PngImagePlugin import iTXt

    for kind, body, *_ in pnginfo.chunks:
        key, _, rest = body.partition(b"\0")
        if kind in (b"tEXt", b"zTXt"):
            text = rest if kind == b"tEXt" else zlib.decompress(rest[1:])
            yield key.decode("latin-1"), text.decode("latin-1")
        elif kind == b"iTXt":
            language, translated_key, text = rest[2:].split(b"\0", 2)
            parts = zlib.decompress(text) if rest[0] else text, language, translated_key
            yield key.decode("latin-1"), iTXt(*map(bytes.decode, parts))


def image_metadata(image: Image.Image) -> dict[Any, Any]:
    metadata: dict[Any, Any] = {}
    for key, value in image.info.items():
        # methods() is slow the first time.
        is_method = key == "method" and (value in list(BUILT_IN) or value in methods())
        if is_method or (key == DEPTH_KEY and value in CUT_DEPTHS):
            continue  # they describe the file that the image came from
        storable = value.tobytes() if isinstance(value, Image.Exif) else value
        try:
            pack_value(key, 1), pack_value(storable, 1)
        except (TypeError, ValueError) as error:
            warnings.warn(f"info[{key!r}] is not saved: {error}", stacklevel=2)
        else:
            metadata[DISPLACED.get(key, key)] = storable
    if "exif" not in metadata and hasattr(image, "tag_v2"):
        metadata |= tiff_tags_as_exif(image.getexif())
    elif (edited := _edited_exif(image)) is not None:
        return {k: v for k, v in metadata.items() if k not in _NAMES["exif"]} | edited
    return metadata


def with_keywords(frame: Frame, keywords: Mapping[str, Any], number: int = 0) -> Frame:
    """A keyword of `save` wins over the entry of frame `number`, and None strips the entry."""
    if keywords.keys().isdisjoint(METADATA_KEYWORDS):
        return frame
    metadata = dict(frame.metadata)
    for keyword in ("text", "pnginfo"):
        if keyword in keywords and keywords[keyword] is None:
            metadata = {k: v for k, v in metadata.items() if not is_text(k, v)}
    if keywords.get("pnginfo") is not None:
        metadata.update(_png_texts(keywords["pnginfo"]))
    if keywords.get("text") is not None:
        if not isinstance(keywords["text"], Mapping):
            raise TypeError(f"text must be a dict, not {type(keywords['text']).__name__}")
        metadata.update(keywords["text"])
    for keyword in filter(keywords.__contains__, INFO_KEYWORDS):
        value = keywords[keyword]
        if keyword == "duration" and isinstance(value, list | tuple):
            if number >= len(value):
                raise ValueError(f"duration has {len(value)} values, but there are more frames")
            value = value[number]
        for key in _NAMES.get(keyword, [keyword]):
            metadata.pop(key, None)
        if value is not None:
            metadata[keyword] = value.tobytes() if isinstance(value, Image.Exif) else value
    metadata = with_binary_xmp({DISPLACED.get(key, key): value for key, value in metadata.items()})
    return Frame(frame.samples, frame.mode, frame.palette, metadata)


def is_text(key: Any, value: Any) -> bool:
    return isinstance(key, str) and isinstance(value, str)
