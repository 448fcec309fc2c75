"""Compiles the kernels into one library, for every variant of an architecture.

    python -m scripts.build_kernels [METHOD...] [--output FILE] [--target TRIPLE]

It goes through the cache of compiled kernels, so after an edit it compiles only what changed.
"""

import argparse
import multiprocessing
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from pil_lossless.codecs.registry import BUILT_IN
from pil_lossless.jit import backend, library
from pil_lossless.jit.variants import variants_of
from pil_lossless.threads import usable_cores
from scripts.build_kernels import contents, workload
from scripts.build_kernels.linker import LinkError, link

# More would gain little: each worker compiles the shared helpers again, and one job is long.
_MOST_WORKERS = 3
_DEBUGGING_VARIABLES = ("NUMBA_DISABLE_JIT", "NUMBA_BOUNDSCHECK", "NUMBA_OPT", "LPX_VARIANT")


def _host() -> str:
    if sys.platform == "darwin":  # LLVM's name for it would rule out every older system
        oldest = os.environ.get("MACOSX_DEPLOYMENT_TARGET", "11.0")
        return f"{backend.HOST.partition('-')[0]}-apple-macosx{oldest}"
    return backend.HOST


def _compile(methods: list[str], triple: str, workers: int) -> dict[str, workload.Compiled]:
    for name in _DEBUGGING_VARIABLES:
        os.environ.pop(name, None)
    os.environ.update(LPX_LIBRARY="none", OPENBLAS_NUM_THREADS="1")
    compiled: dict[str, workload.Compiled] = {}
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        for found in pool.map(partial(workload.run, triple=triple), workload.jobs(methods)):
            compiled |= found
    return dict(sorted(compiled.items()))


def _can_be_shipped(compiled: workload.Compiled) -> bool:
    """It cannot if it needs numba's runtime, or an address in the process that compiled it."""
    for code in compiled.variants:
        of_numba = [name for name in code.imports if name.lower().startswith(("numba", "nrt_"))]
        if of_numba or not code.is_relocatable:
            needs = ", ".join(of_numba) or "a global array that is too large or not contiguous"
            print(f"left out {compiled.record['name']}: it needs {needs}", file=sys.stderr)
            return False
    return True


def build(methods: list[str], output: Path, triple: str, workers: int) -> int:
    """Builds for these methods, or else for everything. Returns the number of specialisations."""
    exported = [library.CPU_TEST, library.CONTENTS, library.SOURCES]
    link([contents.object_file(triple, [])], exported, triple, output.name)  # fail early
    everything = _compile(methods, triple, workers)
    compiled = {symbol: entry for symbol, entry in everything.items() if _can_be_shipped(entry)}
    objects = [contents.object_file(triple, [entry.record for entry in compiled.values()])]
    for place, variant in enumerate(variants_of(triple)):  # a variant's code shares its pages
        objects += [entry.variants[place].object_file for entry in compiled.values()]
        exported += [f"{symbol}_{variant}" for symbol in compiled]
    # Replaced and not overwritten, since a running process may have it mapped.
    output.parent.mkdir(parents=True, exist_ok=True)
    unfinished = output.with_name(output.name + ".tmp")
    unfinished.write_bytes(link(objects, exported, triple, output.name))
    unfinished.replace(output)
    return len(compiled)


def main() -> None:
    parser = argparse.ArgumentParser(description=(__doc__ or "").partition("\n")[0])
    parser.add_argument("methods", metavar="METHOD", nargs="*", help="default: all")
    parser.add_argument("--output", type=Path, default=Path(library.FOLDER, library.FILE_NAME))
    parser.add_argument("--target", default=_host(), help="LLVM's triple; set CC to its linker")
    parser.add_argument("--workers", type=int, default=min(usable_cores(), _MOST_WORKERS))
    arguments = parser.parse_args()
    if unknown := set(arguments.methods) - set(BUILT_IN):
        parser.error(f"unknown method {unknown.pop()}")
    start = time.perf_counter()
    try:
        count = build(arguments.methods, arguments.output, arguments.target, arguments.workers)
    except LinkError as error:
        sys.exit(str(error))
    print(f"{arguments.output}: {count} specialisations for {arguments.target}")
    print(f"{time.perf_counter() - start:.0f} s, and {sum(os.times()[:4]):.0f} s of processor time")


if __name__ == "__main__":
    main()
