"""Let every Pillow and imageio program in this Python environment open .lpx files.

`on` puts three small files into site-packages, and `off` removes them. They do nothing until a
program imports one of those, and load pil_lossless only when a file may be an .lpx.
"""

import argparse
import sysconfig
from importlib import resources
from pathlib import Path

from pil_lossless.atomic import replacing
from pil_lossless.cli.arguments import add_json
from pil_lossless.cli.output import OK, print_json, say

_NAME = "_pil_lossless_autoload"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("action", choices=("on", "off", "status"))
    add_json(parser)


def _files(folder: Path) -> dict[Path, str]:
    """The hook is a copy, so that Python still starts cleanly if the package is uninstalled."""
    hook = resources.files("pil_lossless.adapters").joinpath("import_hook.py").read_text("utf-8")
    return {
        folder / f"{_NAME}.py": hook,
        folder / f"{_NAME}.pth": f"import {_NAME}; {_NAME}.install()\n",
        # From Python 3.15 on, this takes the place of the line above (PEP 829).
        folder / f"{_NAME}.start": f"{_NAME}:install\n",
    }


def run(arguments: argparse.Namespace) -> int:
    folder = Path(sysconfig.get_path("purelib"))
    files = _files(folder)
    if arguments.action == "on":
        for path, text in files.items():
            with replacing(path) as temporary:
                temporary.write_text(text, "utf-8")
    elif arguments.action == "off":
        for path in (*reversed(files), *folder.glob(f"__pycache__/{_NAME}.*")):
            path.unlink(missing_ok=True)
    is_on = all(path.exists() for path in files)
    if arguments.json:
        print_json({"autoload": is_on, "folder": str(folder)})
    else:
        say(f"autoload is {'on' if is_on else 'off'} in {folder}")
    return OK
