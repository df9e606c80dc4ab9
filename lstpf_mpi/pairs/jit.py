"""Compilation with a cache that many ranks can share."""

import contextlib
import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import extending
from numba.core import caching, registry
from numba.core.runtime import rtsys

# Wrappers only add compile time, and helpers borrow their arrays.
_BARE: Any = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}

Function = TypeVar("Function", bound=Callable[..., Any])


@functools.cache
def cpu() -> tuple[str, frozenset[str]]:
    """Return the name and features of the CPU that numba compiles for."""
    _, name, features = registry.cpu_target.target_context.codegen().magic_tuple()
    return name, frozenset(flag[1:] for flag in features.split(",") if flag.startswith("+"))


def vector_bits() -> int:
    """Return the width of the CPU's widest vectors."""
    features = cpu()[1]
    return 512 if "avx512f" in features else 256 if "avx" in features else 128


@functools.cache
def _build() -> str:
    """Return a name for this source code, numba and CPU."""
    here = Path(__file__).parent
    sources = [*sorted(here.glob("*.py")), here.parent / "fields.py", here.parent / "arrays.py"]
    tools = repr((numba.__version__, cpu()[0], sorted(cpu()[1]))).encode()
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources) + tools).hexdigest()[:12]


class _SharedCache(caching.FunctionCache):
    """Numba's cache, with one file per machine code, and no failures.

    Numba numbers the entries of a function as it meets them, so two processes
    that compile different entries at once can swap them. It also misses edits
    to the other files that a function draws on.
    """

    variant = ""

    def _select(self, signature: Any) -> None:
        entry = hashlib.sha256(f"{self.variant} {signature}".encode()).hexdigest()[:12]
        name = f"{self._impl.filename_base}.{_build()}.{entry}"
        self._cache_file = caching.IndexDataCacheFile(self.cache_path, name, _build())

    def _index_key(self, sig: Any, codegen: Any) -> str:
        return "only"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        self._select(sig)
        try:
            # Numba would first load its whole compiler, which takes longer than a small run.
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except Exception:  # a damaged entry is compiled again
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        self._select(sig)
        with contextlib.suppress(OSError):  # a full or read-only disk only costs time
            super().save_overload(sig, data)


def _open_cache(function: Callable[..., Any], variant: str = "") -> Any:
    try:
        cache = _SharedCache(function)
    except RuntimeError:  # no writable folder
        return caching.NullCache()
    cache.variant = variant
    return cache


def compiled(function: Function, *, allocates: bool = True) -> Function:
    """Compile a function on its first call, or load it from the cache."""
    options: Any = {"nogil": True, "no_cfunc_wrapper": True, "_nrt": allocates}
    dispatcher: Any = numba.njit(error_model="numpy", **options)(function)
    dispatcher._cache = _open_cache(function)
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


def compile_variant(function: Callable[..., Any], signature: Any, variant: str) -> Any:
    """Compile one named variant of a closure to a C function."""
    from numba.core.ccallback import CFunc

    callback: Any = CFunc(function, (signature.args, signature.return_type), locals={}, options={})
    callback._cache = _open_cache(function, variant)
    callback.compile()
    return callback


def cache_folder() -> Path | None:
    """Return where compiled code is kept, or None if nowhere is writable."""
    cache = _open_cache(cache_folder)
    return None if isinstance(cache, caching.NullCache) else Path(cache.cache_path)


def cached_entries(folder: Path) -> int:
    return len(list(folder.glob(f"*.{_build()}.*.nbc")))
