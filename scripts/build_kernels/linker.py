"""Joins object files into a shared library, with the system's tools."""

import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path


class LinkError(Exception):
    """There is no linker, or it does not work."""


def _command(output: Path, objects: list[str], exported: list[str], triple: str) -> list[str]:
    """On Unix, Python's own functions stay undefined until the library is loaded."""
    if "windows" in triple:
        folder = Path(sys.base_prefix, "libs")
        libraries = ["python3.lib", "msvcrt.lib", "vcruntime.lib", "ucrt.lib"]
        exports = [f"/EXPORT:{name}" for name in exported]
        listing = output.with_name("arguments.txt")  # too many for a command line
        listing.write_text("\n".join([*objects, *exports, *libraries]))
        return ["link", "/NOLOGO", "/DLL", f"/OUT:{output}", f"/LIBPATH:{folder}", f"@{listing}"]
    usual = next(filter(shutil.which, ("cc", "gcc", "clang")), "cc")
    driver = shlex.split(os.environ.get("CC") or usual) + shlex.split(os.environ.get("LDFLAGS", ""))
    if "apple" in triple:
        return [*driver, "-shared", "-undefined", "dynamic_lookup", "-o", str(output), *objects]
    return [*driver, "-shared", "-s", "-Wl,-z,noexecstack", "-o", str(output), *objects, "-lm"]


def link(object_files: list[bytes], exported: list[str], triple: str, name: str) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        objects = [f"{number}.o" for number in range(len(object_files))]
        for path, content in zip(objects, object_files, strict=True):
            Path(folder, path).write_bytes(content)
        output = Path(folder, name)
        command = _command(output, objects, exported, triple)
        try:
            result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        except OSError as error:
            raise LinkError(f"there is no linker ({command[0]}: {error.strerror})") from error
        if result.returncode:
            said = " ".join((result.stderr + result.stdout).split())
            raise LinkError(f"the linker {command[0]} failed ({said[:500] or result.returncode})")
        return output.read_bytes()
