"""Teaches Pillow and imageio the .lpx format when a program imports them.

`lpx autoload on` copies this file into site-packages, and `lpx autoload off` removes it. It runs
at every start of Python, so it stands alone, and imports nothing until it has to.
"""

import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def _stand_in(name: str) -> "Any":
    """Importing the plugin replaces the stand-ins, so each is called at most once."""

    def call(*arguments: "Any") -> "Any":
        import pil_lossless.plugin

        return getattr(pil_lossless.plugin, name)(*arguments)

    return call


def _is_installed() -> bool:
    from importlib.util import find_spec

    return find_spec("pil_lossless") is not None


def _register_with_pillow(image: "Any") -> None:
    if "LPX" in image.OPEN or not _is_installed():
        return
    image.register_open("LPX", _stand_in("LpxImageFile"), lambda prefix: prefix[1:4] == b"LPX")
    image.register_save("LPX", _stand_in("save_one_frame"))
    image.register_save_all("LPX", _stand_in("save_all_frames"))
    image.register_extension("LPX", ".lpx")
    image.register_mime("LPX", "image/x-lpx")


def _register_with_imageio(config: "Any") -> None:
    """imageio has no entry points for plugins."""
    if "lpx" in config.known_plugins or not _is_installed():
        return
    # Bytes and file objects have no extension, and go to the first plugin that takes them.
    others = config.known_plugins.copy()
    config.known_plugins.clear()
    ours = config.PluginConfig("lpx", "open_request", "pil_lossless.adapters.imageio_plugin")
    config.known_plugins.update({"lpx": ours, **others})
    extension = config.FileExtension(extension=".lpx", priority=["lpx"], name="Lossless pixels")
    config.known_extensions[".lpx"] = [extension]
    config.extension_list.append(extension)


_REGISTER = {"PIL.Image": _register_with_pillow, "imageio.config": _register_with_imageio}


class _Loader:
    """The module's own loader, followed by the registration."""

    def __init__(self, loader: "Any") -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> "Any":
        return getattr(self._loader, name)

    def exec_module(self, module: "Any") -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        _REGISTER[module.__name__](module)


class _Finder:
    """It stays installed, because a program may ask for the spec without importing."""

    def find_spec(self, name: str, path: "Any" = None, target: "Any" = None) -> "Any":
        if name not in _REGISTER:
            return None
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            spec: Any = hasattr(finder, "find_spec") and finder.find_spec(name, path, target)
            if spec and spec.loader:
                spec.loader = _Loader(spec.loader)
                return spec
        return None


def install() -> None:
    for name in _REGISTER.keys() & sys.modules.keys():
        _REGISTER[name](sys.modules[name])
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())
