"""Compiling functions with numba, or loading them from the cache."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import extending

from .internals import require_compiler, why_no_cache
from .sources import source_checksum

require_compiler()
_WHY_NO_CACHE = why_no_cache()

# Wrappers only add compile time, and helpers borrow their arrays.
_BARE: Any = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}

Function = TypeVar("Function", bound=Callable[..., Any])


@functools.cache
def cpu() -> tuple[str, frozenset[str]]:
    """Return the name and features of the CPU that numba compiles for."""
    from numba.core import registry

    _, name, features = registry.cpu_target.target_context.codegen().magic_tuple()
    return name, frozenset(flag[1:] for flag in features.split(",") if flag.startswith("+"))


def vector_bits() -> int:
    """Return the width of the CPU's widest vectors."""
    features = cpu()[1]
    return 512 if "avx512f" in features else 256 if "avx" in features else 128


def register_lanes() -> int:
    """Return how many lanes of single precision a loop with many sums should take at a time."""
    return max(vector_bits() // 32, 8)


@functools.cache
def _machine() -> str:
    """Return a name for this numba and CPU."""
    tools = repr((numba.__version__, cpu()[0], sorted(cpu()[1])))
    return hashlib.sha256(tools.encode()).hexdigest()[:8]


def _open_cache(function: Callable[..., Any], variant: str = "", source: str = "") -> Any:
    """Return the function's cache, or None if it must be compiled in every run."""
    if _WHY_NO_CACHE:
        return None
    from .cache import SharedCache

    try:
        build = f"{_machine()}.{source_checksum(source or function.__code__.co_filename)}"
        return SharedCache(function, build, variant)
    except (RuntimeError, AttributeError, TypeError):  # no writable folder, or numba has changed
        return None


def compiled(function: Function, *, allocates: bool = True) -> Function:
    """Compile a function on its first call, or load it from the cache."""
    options: Any = {"nogil": True, "no_cfunc_wrapper": True, "_nrt": allocates}
    dispatcher: Any = numba.njit(error_model="numpy", **options)(function)
    if cache := _open_cache(function):
        dispatcher._cache = cache
    return cast(Function, dispatcher)


def borrowing(function: Function) -> Function:
    """Compile a function that makes no arrays, and so need not count references to them."""
    return compiled(function, allocates=False)


def inlined(function: Function) -> Function:
    """Compile a small helper into its compiled callers."""
    return cast(Function, numba.njit(error_model="numpy", forceinline=True, **_BARE)(function))


@inlined
def address(array: Any, row: int) -> int:
    """Return where a row of an array begins."""
    return int(np.int64(array.ctypes.data) + row * array.strides[0])


def intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    """Numba's `intrinsic`, whose calls leave out the definition's first argument."""
    return cast(Callable[..., Any], extending.intrinsic(definition))


@intrinsic
def use_widest_vectors(typing_context: Any) -> Any:
    """Let LLVM vectorise the calling function's loops past the 256 bits that it prefers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.function.attributes.update([f'"prefer-vector-width"="{vector_bits()}"'])
        return context.get_dummy_value()

    return numba.types.void(), generate


def compile_variant(function: Callable[..., Any], signature: Any, variant: str, source: str) -> Any:
    """Compile one named variant of a closure, whose code a source file emits, to a C function."""
    from numba.core.ccallback import CFunc

    callback: Any = CFunc(function, (signature.args, signature.return_type), locals={}, options={})
    if cache := _open_cache(function, variant, source):
        callback._cache = cache
    callback.compile()
    return callback


def cache_folder() -> Path | None:
    """Return where compiled code is kept, or None if it cannot be kept."""
    cache = _open_cache(cache_folder)
    return None if cache is None else Path(cache.cache_path)


def cached_entries(folder: Path) -> int:
    return len(list(folder.glob(f"*.{_machine()}.*.nbc")))
