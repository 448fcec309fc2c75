"""Compiles what the library lacks, on first use. What is cached loads without numba."""

import contextlib
import importlib.util
import os
import sys
import warnings
from collections.abc import Iterator
from functools import cache
from typing import TYPE_CHECKING, Any

from pil_lossless.errors import KernelError
from pil_lossless.jit import cache as disk
from pil_lossless.jit import embedded_sources, fingerprints, library
from pil_lossless.jit.lazy import backend, compiler, llvm
from pil_lossless.jit.locks import fork_safe_lock
from pil_lossless.jit.variants import choose_variant, variants_of

if TYPE_CHECKING:
    from pil_lossless.jit.backend import MachineCode
    from pil_lossless.jit.kernels import Specialisation

#: The first and last series of numba that the tests have passed with. pyproject.toml agrees.
TESTED_NUMBA = (0, 62), (0, 68)
# What x86-64-v3 adds to the baseline, by LLVM's names.
_AVX2_FEATURES = "avx avx2 bmi bmi2 cx16 f16c fma lzcnt movbe popcnt sahf sse4.2 ssse3 xsave"

_compiling = fork_safe_lock()
_addresses: dict[str, int] = {}


def runnable_variants() -> list[str]:
    runnable = list(variants_of(backend.HOST))
    if "avx2" in runnable:
        features = llvm.get_host_cpu_features()
        if not all(features.get(name) for name in _AVX2_FEATURES.split()):
            runnable.remove("avx2")
    return runnable


@cache
def variant() -> str:
    return choose_variant(runnable_variants())


@cache
def _toolchain() -> str:
    """The versions of numba and LLVM. numba's is read from a file, since importing it is slow."""
    spec = importlib.util.find_spec("numba")
    version = b""
    if spec and spec.origin:
        path = os.path.join(os.path.dirname(spec.origin), "_version.py")
        with contextlib.suppress(OSError), open(path, "rb") as file:
            version = file.read()
    return f"{version!r} {llvm.llvm_version_info} {backend.HOST}"


@contextlib.contextmanager
def _explaining_failures(wanted: "Specialisation") -> Iterator[None]:
    """If numba is missing or untested, turns any failure into an error that says so."""
    try:
        yield
    except (KernelError, MemoryError, Warning):
        raise
    except Exception as error:
        version = getattr(sys.modules.get("numba"), "__version__", "")
        series = tuple(int(part) for part in version.split(".")[:2] if part.isdecimal())
        first, last = TESTED_NUMBA
        if first <= series <= last:
            raise
        problem = f"numba {version} is untested" if version else "numba cannot be loaded"
        raise KernelError(
            f"pil_lossless cannot compile {wanted.kernel.__name__}: {problem} "
            f"({type(error).__name__}: {str(error).partition(os.linesep)[0]}). "
            f"Install 'numba>={first[0]}.{first[1]},<{last[0]}.{last[1] + 1}'."
        ) from error


@cache
def _warn_once_of_no_library() -> None:
    if reason := library.missing_notice():
        warnings.warn(reason, RuntimeWarning, stacklevel=1)


@cache
def _warn_once_of_no_sources() -> None:
    shipped = library.load()
    cause = (
        f"{shipped.path} was built from other sources or lacks a kernel"
        if shipped
        else f"{library.FILE_NAME} is not in {library.FOLDER}"
    )
    warnings.warn(
        f"pil_lossless has to compile, because {cause}. It is installed without its .py files, so "
        "it cannot cache the code, and each process compiles again.",
        RuntimeWarning,
        stacklevel=1,
    )


def _file_name(wanted: "Specialisation", suffix: str) -> str:
    kernel = wanted.kernel
    return f"{kernel.__module__}.{kernel.__name__.strip('<>')}.{wanted.name_hash}.{suffix}"


def _key(wanted: "Specialisation") -> str:
    return f"{wanted.symbol} {_toolchain()}"


def _cached_portable_code(wanted: "Specialisation") -> bytes | None:
    return disk.load(_file_name(wanted, "bc"), _key(wanted))


def machine_code(wanted: "Specialisation", triple: str, variant: str) -> "MachineCode":
    name = _file_name(wanted, f"{triple}.{variant}.o")
    if stored := disk.load(name, _key(wanted)):
        imports, _, object_file = stored.partition(b"\n")
        return backend.MachineCode(object_file, imports.decode().split())
    _warn_once_of_no_library()
    cached = _cached_portable_code(wanted)
    portable = cached or compiler.portable_code(wanted.kernel, wanted.arguments)
    code = backend.compile_for(portable, wanted.symbol, triple, variant)
    if code.is_relocatable and wanted.fingerprint and fingerprints.are_unchanged(wanted.modules):
        if not cached:
            disk.store(_file_name(wanted, "bc"), _key(wanted), portable)
        disk.store(name, _key(wanted), " ".join(code.imports).encode() + b"\n" + code.object_file)
    return code


@cache
def _engine() -> Any:
    machine = backend.new_machine(backend.IN_PROCESS, variant())
    # llvmlite's memory manager keeps an object's sections within reach of each other.
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine, use_lmm=True)


def load(wanted: "Specialisation") -> int:
    """The address of a specialisation's PyMethodDef."""
    if embedded_sources.are_needed():
        _warn_once_of_no_sources()
    with _compiling, _explaining_failures(wanted):
        if wanted.symbol not in _addresses:
            engine, code = _engine(), machine_code(wanted, backend.IN_PROCESS, variant())
            # LLVM would end the process at a symbol that it cannot find.
            if not all(map(llvm.address_of_symbol, code.imports)):
                compiler.load_runtime()
                if missing := [n for n in code.imports if not llvm.address_of_symbol(n)]:
                    raise KernelError(f"{wanted.name} needs the unknown {', '.join(missing)}")
            engine.add_object_file(llvm.ObjectFileRef.from_data(code.object_file))
            engine.finalize_object()
            address = engine.get_global_value_address(f"{wanted.symbol}_{variant()}")
            _addresses[wanted.symbol] = address
        return _addresses[wanted.symbol]
