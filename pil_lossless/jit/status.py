"""Says which kernels a process uses, for `lpx --version`."""

from pil_lossless.jit import fingerprints, library


def describe_kernels() -> str:
    shipped = library.load()
    if shipped is None:
        reason = library.missing_notice()
        return "compiled by numba on first use" + (f"\n{reason}" if reason else " (no library)")
    contents = shipped.contents()
    current = sum(fingerprints.digest(frozenset(e["modules"])) == e["hash"] for e in contents)
    text = f"{current} precompiled for {shipped.variant}, in {shipped.path}"
    if stale := len(contents) - current:
        text += f"\n{stale} more were built from other sources, and are compiled on first use"
    return text
