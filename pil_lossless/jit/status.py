"""Says which kernels a process uses, for `lpx --version`."""

from pil_lossless.jit import fingerprints, library


def _is_current(modules: list[str], sources: str) -> bool:
    return fingerprints.digest(frozenset(modules)) == sources


def describe_kernels() -> str:
    shipped = library.load()
    if shipped is None:
        reason = library.excuse()
        return "compiled by numba on first use" + (f"\n{reason}" if reason else " (no library)")
    contents = shipped.contents()
    current = sum(_is_current(entry["modules"], entry["sources"]) for entry in contents)
    text = f"{current} precompiled for {shipped.variant}, in {shipped.path}"
    if stale := len(contents) - current:
        text += f"\n{stale} more were built from other sources, and are compiled on first use"
    return text
