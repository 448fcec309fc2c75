"""Finds codecs by name. A codec's module is imported when the codec is first used."""

import contextlib
import dataclasses
import importlib
import os
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial
from numbers import Integral
from typing import Any, TypeVar

from pil_lossless.codecs.base import Codec, canonical

ENTRY_POINT_GROUP = "pil_lossless.codecs"
DEFAULT_METHOD = "balanced"
NAME_PATTERN = re.compile(r"[a-z0-9][a-z0-9.+-]{0,63}")
#: Keywords of `encode` and `save` themselves, which no codec may take as an option.
COMMON_OPTIONS = ("method", "threads", "tile")
#: Further such keywords. A codec that has an option of one of these names gets it instead.
STACK_OPTIONS = ("axes", "keyframes")

_LAST_REVISION = 2**31  # that a reader accepts

# Name -> "module:class" under pil_lossless.codecs.
BUILT_IN = {
    "fast": "fast:Fast",
    "balanced": "routed:Balanced",
    "max": "routed:Max",
    "med": "med_dwa:Med",
    "least-diff": "med_dwa:LeastDiff",
    "dwa": "med_dwa:Dwa",
    "hybrid": "med_dwa:Hybrid",
    "composite": "med_dwa:Composite",
    "dpcm": "dpcm:Dpcm",
    "switched": "switched:Switched",
    "loco": "loco:Loco",
    "calic": "calic:Calic",
    "bitplane": "bitplane:Bitplane",
    "etec": "etec:Etec",
    "ptec": "ptec:Ptec",
    "spiht": "spiht:Spiht",
    "gct-i": "gct:GctI",
    "gct-w": "gct:GctW",
    "gct-g": "gct:GctG",
}
#: Their options, so that a keyword meant for another method is noticed without importing them all.
BUILT_IN_OPTIONS = frozenset(
    {"coder", "threshold", "weights", "diagonals", "predictor", "partition", "size", "template"}
    | {"growing", "fading", "convergence", "drop_ones", "depth", "levels", "parent", "bins"}
    | {"binary_mode", "increment", "halving", "symbol", "blocks", "isolated"}
)

CodecClass = TypeVar("CodecClass", bound=type[Codec])


def _import_built_in(target: str) -> type[Codec]:
    module, _, name = target.partition(":")
    return getattr(importlib.import_module(f"pil_lossless.codecs.{module}"), name)


_loaders: dict[str, Callable[[], Any]] = {
    name: partial(_import_built_in, target) for name, target in BUILT_IN.items()
}
_aliases = {"dpcm-med": "med", "jpeg-ls": "loco", "adpcm-bitplane": "bitplane"}
_classes: dict[str, type[Codec]] = {}
_watchers: list[Callable[[str], None]] = []


def _check_class(codec: Any) -> None:
    if not (isinstance(codec, type) and issubclass(codec, Codec)):
        raise TypeError(f"a codec must be a subclass of pil_lossless.Codec, not {codec!r}")
    if not (isinstance(codec.revision, Integral) and 1 <= int(codec.revision) <= _LAST_REVISION):
        raise ValueError(
            f"{codec.__name__}.revision must be an integer from 1 to {_LAST_REVISION}, "
            f"not {codec.revision!r}"
        )
    for name in (getattr(codec, "name", None), *codec.aliases):
        if not isinstance(name, str) or not NAME_PATTERN.fullmatch(canonical(name)):
            raise ValueError(
                f"{codec.__name__} needs a name of 1 to 64 letters, digits and . + -, not {name!r}"
            )
    if taken := sorted(set(option_names(codec)) & set(COMMON_OPTIONS)):
        raise ValueError(f"{codec.__name__} cannot have an option named {', '.join(taken)}")
    codec()  # decoding needs an instance with default options


def _qualified(codec: type) -> str:
    return f"{codec.__module__}.{codec.__qualname__}"


def register_codec(codec: CodecClass) -> CodecClass:
    """Class decorator that makes a Codec available under its name and aliases."""
    _check_class(codec)
    name = canonical(codec.name)
    names = [name, *map(canonical, codec.aliases)]
    for wanted in names:
        owner = _aliases.get(wanted, wanted)
        # The same class may come again, from a reloaded module or a notebook cell.
        is_taken = owner in _classes and _qualified(_classes[owner]) != _qualified(codec)
        if is_taken or owner in BUILT_IN:
            raise ValueError(f"the method name {wanted!r} is taken")
    _classes[name] = codec
    _aliases.update(dict.fromkeys(names[1:], name))
    _announce(names)
    return codec


def _announce(names: list[str]) -> None:
    for watcher in _watchers:
        for name in names:
            watcher(name)


def watch_names(watcher: Callable[[str], None]) -> None:
    """Calls `watcher` with every name and alias known so far, and with each later one."""
    _watchers.append(watcher)
    for name in (*_loaders, *_classes, *_aliases):
        watcher(name)


def _entry_point_files() -> Iterator[str]:
    for folder in sys.path:
        with contextlib.suppress(OSError, TypeError, ValueError):
            for name in os.listdir(folder or "."):
                if name.lower().endswith((".dist-info", "egg-info")):
                    yield os.path.join(folder, name, "entry_points.txt")


def announce_entry_points() -> None:
    """Tells the watchers the names of other packages' codecs, at the import of this package.

    It reads their entry_points.txt files itself, because importing importlib.metadata would make
    every program start a fifth later. That module is needed only for a zip file on `sys.path`.
    """
    if any(os.path.isfile(str(entry)) for entry in sys.path):
        discover_entry_points()
    for path in _entry_point_files():
        with contextlib.suppress(OSError), open(path, "rb", buffering=0) as file:
            section = file.read().partition(f"[{ENTRY_POINT_GROUP}]".encode())[2]
            for line in map(str.strip, section.decode(errors="replace").splitlines()):
                if line.startswith("["):
                    break
                if "=" in line and not line.startswith("#"):
                    _announce([canonical(line.partition("=")[0].strip())])


def discover_entry_points() -> None:
    """Notes other packages' codecs, without importing them."""
    from importlib.metadata import entry_points

    for point in entry_points(group=ENTRY_POINT_GROUP):
        _loaders.setdefault(canonical(point.name), point.load)
        _announce([canonical(point.name)])


_discover_once = cache(discover_entry_points)


def methods() -> list[str]:
    """The names of the registered methods, without their aliases."""
    _discover_once()
    return list({**_loaders, **_classes})


def find_codec(name: str) -> type[Codec] | None:
    name = canonical(name)
    name = _aliases.get(name, name)
    if name not in _classes and name not in _loaders:
        discover_entry_points()
    if name not in _classes and name in _loaders:
        codec = _loaders[name]()
        if name in BUILT_IN:
            _classes[name] = codec
        elif canonical(register_codec(codec).name) != name:
            raise ValueError(f"the entry point {name!r} gives a codec named {codec.name!r}")
    return _classes.get(name)


def codec_class(method: str) -> type[Codec]:
    codec = find_codec(method) if isinstance(method, str) else None
    if codec is None:
        raise ValueError(f"unknown method {method!r}; the methods are {', '.join(methods())}")
    return codec


def option_names(codec: type[Codec]) -> list[str]:
    return [field.name for field in dataclasses.fields(codec) if field.init]


def create_codec(method: str, options: Mapping[str, Any]) -> Codec:
    """The method with these options, or a ValueError that says what is valid."""
    codec = codec_class(method)
    if not options:
        return codec()
    known = {canonical(name): name for name in option_names(codec)}
    for option in options:
        if canonical(option) not in known:
            valid = ", ".join([*known.values(), *COMMON_OPTIONS[1:]])
            raise ValueError(f"{codec.name} has no option {option!r}; its options are {valid}")
    return codec(**{known[canonical(option)]: value for option, value in options.items()})
