"""Run a Python program that knows nothing of .lpx, with the plugin loaded.

The workers and other Python processes that it starts get the plugin too.

examples:
  lpx run viewer.py photo.lpx
  lpx run -m some_viewer photo.lpx
"""

import argparse
import importlib.util
import os
import runpy
import sys

from pil_lossless import adapters


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-m", dest="is_module", action="store_true", help="SCRIPT names a module")
    parser.add_argument(
        "program",
        metavar="SCRIPT [ARGS]",
        nargs=argparse.REMAINDER,
        help="the program and its arguments",
    )


def _module_exists(name: str) -> bool:
    try:
        return importlib.util.find_spec(name) is not None
    except (ModuleNotFoundError, ValueError):
        return False


def run(arguments: argparse.Namespace) -> int:
    """Sets up `sys.argv` and `sys.path` as `python` itself would."""
    if not arguments.program:
        arguments.parser.error("name a script, or a module with -m")
    program = arguments.program[0]
    sys.argv = arguments.program
    startup = os.path.join(os.path.dirname(adapters.__file__), "startup")
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [startup, os.getenv("PYTHONPATH")]))
    if arguments.is_module:
        sys.path.insert(0, os.getcwd())
        if not _module_exists(program):
            arguments.parser.error(f"no module named {program}")
        runpy.run_module(program, run_name="__main__", alter_sys=True)
    else:
        if not os.path.exists(program):
            arguments.parser.error(f"no such file: {program}")
        sys.path.insert(0, os.path.dirname(os.path.realpath(program)))
        runpy.run_path(program, run_name="__main__")
    return 0
