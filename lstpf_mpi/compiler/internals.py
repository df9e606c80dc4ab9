"""The private names of numba that the kernels use. Any release of numba may drop them."""

import pkgutil
from collections.abc import Iterable

import numba

from ..support.errors import RunError

_TESTED_NUMBA = ">=0.62,<0.69"
_FOR_COMPILING = (
    "ccallback:CFunc.compile",
    "cgutils:alloca_once",
    "cgutils:for_range_slice",
    "cgutils:get_or_insert_function",
    "codegen:JITCPUCodegen.magic_tuple",
    "cpu:CPUTargetOptions._nrt",
    "cpu:CPUTargetOptions.no_cfunc_wrapper",
    "cpu:CPUTargetOptions.no_cpython_wrapper",
    "registry:cpu_target.target_context",
)
_FOR_CACHING = (
    "caching:CacheImpl.filename_base",
    "caching:FunctionCache._index_key",
    "caching:FunctionCache._load_overload",
    "caching:FunctionCache.cache_path",
    "caching:FunctionCache.flush",
    "caching:FunctionCache.load_overload",
    "caching:FunctionCache.save_overload",
    "caching:IndexDataCacheFile",
    "runtime:rtsys.initialize",
)


def _first_missing(names: Iterable[str]) -> str | None:
    for name in names:
        try:
            pkgutil.resolve_name(f"numba.core.{name}")
        except (ImportError, AttributeError):
            return f"numba.core.{name.replace(':', '.')}"
    return None


def _complaint(name: str) -> str:
    return (
        f"numba {numba.__version__} lacks {name}. For one that has it, run: "
        f"pip install 'numba{_TESTED_NUMBA}'"
    )


def require_compiler() -> None:
    if name := _first_missing(_FOR_COMPILING):
        raise RunError(f"the kernels cannot be compiled, since {_complaint(name)}")


def why_no_cache() -> str | None:
    """Return what keeps this numba from caching compiled code, if anything does."""
    name = _first_missing(_FOR_CACHING)
    return name and _complaint(name)
