"""List the methods, with their options, defaults and what each suits."""

import argparse
import dataclasses
from typing import Any

from pil_lossless.cli.arguments import add_json
from pil_lossless.cli.output import FAILED, OK, complain, print_json, print_table
from pil_lossless.codecs import registry
from pil_lossless.errors import describe


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_json(parser)


def _describe(name: str) -> dict[str, Any]:
    codec = registry.codec_class(name)
    defaults = dataclasses.asdict(codec())
    return {
        "name": name,
        "aliases": list(codec.aliases),
        "default": name == registry.DEFAULT_METHOD,
        "revision": codec.revision,
        "previews": codec.has_previews(),
        "options": {option: defaults[option] for option in registry.option_names(codec)},
        "description": " ".join((codec.__doc__ or "").partition("\n\n")[0].split()),
    }


def _row(method: dict[str, Any]) -> list[str]:
    notes = ["default"] * method["default"] + method["aliases"]
    name = f"{method['name']} ({', '.join(notes)})" if notes else method["name"]
    options = " ".join(f"{option}={value}" for option, value in method["options"].items())
    return [name, method["description"], options]


def run(arguments: argparse.Namespace) -> int:
    methods = []
    for name in registry.methods():
        try:
            methods.append(_describe(name))
        except Exception as error:  # another package's codec may be broken
            complain(f"{name} cannot be loaded: {describe(error)}")
    if arguments.json:
        print_json(methods)
    else:
        headings = ("method", "what it is and suits", "options (None: the encoder chooses)")
        print_table(headings, map(_row, methods), text_columns=3)
    return OK if len(methods) == len(registry.methods()) else FAILED
