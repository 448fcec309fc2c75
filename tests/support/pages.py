"""The code in Markdown pages."""

import re

from tests.support.images import ROOT

BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def code_of(page, language):
    return "\n".join(code for kind, code in BLOCK.findall(page.read_text()) if kind == language)


def run_pages(*names, **given):
    """Runs decoders of formats/ after the notation's definitions; returns the variables left."""
    for name in ("README", *names):
        page = ROOT / "formats" / f"{name}.md"
        exec(compile(code_of(page, "python"), page.name, "exec"), given)
    return given
