"""Runs the decoders that pages of formats/ give in executable notation."""

import re

from tests.support.images import ROOT


def run_pages(*names, **given):
    """The variables that their code leaves. The notation's own definitions come first."""
    for name in ("README", *names):
        page = ROOT / "formats" / f"{name}.md"
        blocks = re.findall(r"^```python\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)
        exec(compile("\n".join(blocks), page.name, "exec"), given)
    return given
