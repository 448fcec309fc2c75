"""Running Python in a process of its own."""

import os
import subprocess
import sys

from tests.support.images import ROOT


def run_python(*arguments, check=True, cwd=ROOT, python=sys.executable, **environment):
    """Keywords in capitals are environment variables."""
    variables = {**os.environ, "PYTHONPATH": str(ROOT), **environment}
    result = subprocess.run(
        [python, *map(str, arguments)],
        cwd=cwd,
        env=variables,
        capture_output=True,
        text=True,
        timeout=840,
    )
    assert not check or result.returncode == 0, result.stdout + result.stderr
    return result
