"""A cache of compiled code that many ranks can share."""

import contextlib
import hashlib
from collections.abc import Callable
from typing import Any

from numba.core import caching
from numba.core.runtime import rtsys


class SharedCache(caching.FunctionCache):
    """Numba's cache, with one file per machine code, and no failures.

    Numba numbers the entries of a function as it meets them, so two processes
    that compile different entries at once can swap them. It also misses edits
    to the other files that a function draws on.
    """

    def __init__(self, function: Callable[..., Any], build: str, variant: str) -> None:
        super().__init__(function)
        self.build, self.variant = build, variant
        if not hasattr(self, "_cache_file"):  # ours would go unused, and variants would mix
            raise AttributeError("_cache_file")
        self._select(None)

    def _select(self, signature: Any) -> None:
        entry = hashlib.sha256(f"{self.variant} {signature}".encode()).hexdigest()[:12]
        name = f"{self._impl.filename_base}.{self.build}.{entry}"
        self._cache_file = caching.IndexDataCacheFile(self.cache_path, name, self.build)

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
        if "type_annotation" in getattr(data, "_fields", ()):
            data = data._replace(type_annotation="")  # printing it takes a third of a compilation
        with contextlib.suppress(OSError):  # a full or read-only disk only costs time
            super().save_overload(sig, data)
