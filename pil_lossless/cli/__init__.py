"""The `lpx` command. Each subcommand is a module with `add_arguments` and `run`."""

import argparse
import os
import sys
from collections.abc import Sequence

from PIL import Image

import pil_lossless
from pil_lossless.cli import (
    analyze,
    archive,
    autoload,
    compare,
    convert,
    info,
    listing,
    methods,
    papers,
    render,
    restore,
    run,
    verify,
    warmup,
)
from pil_lossless.cli.arguments import Parser, UsageError
from pil_lossless.cli.output import FAILED, complain, warn
from pil_lossless.convert.process import own_process
from pil_lossless.errors import KernelError, describe
from pil_lossless.jit.status import describe_kernels

_COMMANDS = (
    *(convert, render, archive, restore, listing, info, verify),
    *(methods, compare, analyze, papers, warmup, run, autoload),
)
_INTERRUPTED = 130


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        print(f"lpx {pil_lossless.__version__}")
        try:
            print(f"kernels: {describe_kernels()}")
        except KernelError as error:
            parser.exit(FAILED, f"{error}\n")
        parser.exit()


def _parser() -> Parser:
    parser = Parser(
        prog="lpx",
        description="Converts, checks and studies lossless .lpx images.",
        epilog="Exit codes: 0 success, 1 a file failed, 2 wrong usage. Try lpx COMMAND --help.",
    )
    parser.add_argument(
        "--version", action=_Version, nargs=0, help="show the version and which kernels are in use"
    )
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in _COMMANDS:
        description = command.__doc__ or ""
        name = getattr(command, "NAME", command.__name__.rpartition(".")[2])
        subparser = commands.add_parser(
            name, help=description.partition("\n")[0], description=description
        )
        subparser.set_defaults(command=command, parser=subparser)
        command.add_arguments(subparser)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    if arguments.command is run:  # the program's errors and warnings are its own
        return run.run(arguments)
    asked = getattr(arguments, "max_pixels", None)
    max_pixels = Image.MAX_IMAGE_PIXELS if asked is None else asked or None
    try:
        # What libraries say may quote a file, so it is printed as our own messages are.
        with own_process(max_pixels, show=warn):
            status: int = arguments.command.run(arguments)
        sys.stdout.flush()
        return status
    except UsageError as error:
        arguments.parser.error(str(error))
    except KeyboardInterrupt:
        complain("interrupted")
        return _INTERRUPTED
    except BrokenPipeError:  # as under `| head`; Python would complain again when it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Exception as error:
        complain(describe(error))
    return FAILED
