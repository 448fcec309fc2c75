"""The kinds of processor that kernels are compiled for, and the settings that change their code."""

import os

from pil_lossless.errors import KernelError

#: For each architecture, the variants from the slowest to the quickest, with LLVM's name for each.
VARIANTS = {
    "x86_64": {"baseline": "x86-64", "avx2": "x86-64-v3"},
    "aarch64": {"neon": "generic"},
}
_OTHER_ARCHITECTURES = {"baseline": "generic"}
_ALIASES = {"amd64": "x86_64", "arm64": "aarch64"}

#: numba's variables for debugging. The library holds no code that was compiled with them.
CHECKS_BOUNDS = os.environ.get("NUMBA_BOUNDSCHECK", "0") not in ("", "0")
OPTIMISATION = {"0": 0, "1": 1, "2": 2}.get(os.environ.get("NUMBA_OPT", ""), 3)


def architecture_of(triple: str) -> str:
    name = triple.partition("-")[0].lower()
    return _ALIASES.get(name, name)


def variants_of(triple: str) -> dict[str, str]:
    return VARIANTS.get(architecture_of(triple), _OTHER_ARCHITECTURES)


def choose_variant(runnable: list[str]) -> str:
    """The best of the variants that this processor runs, or the one that LPX_VARIANT names."""
    wanted = os.environ.get("LPX_VARIANT")
    if not wanted:
        return runnable[0 if os.environ.get("NUMBA_CPU_NAME") == "generic" else -1]
    if wanted not in runnable:
        raise KernelError(f"LPX_VARIANT is {wanted!r}; this processor runs {', '.join(runnable)}")
    return wanted
