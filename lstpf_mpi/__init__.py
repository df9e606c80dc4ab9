"""Two-point functions of sky catalogues by least squares (Tessore 2018).

The names in ``__all__`` are the public interface. Submodules are not.
"""

import importlib
from typing import TYPE_CHECKING, Any

from .support.version import __version__ as __version__

if TYPE_CHECKING:
    from .api import correlate
    from .catalog.description import Catalog
    from .config import read_config
    from .dense.gaussian import gaussian_covariance
    from .dense.pairs import PairTable, pair_table
    from .model.basis import CustomBasis
    from .result import Result, load
    from .support.errors import InputError, Interrupted, LstpfWarning, RunError

__all__ = [
    "Catalog",
    "CustomBasis",
    "InputError",
    "Interrupted",
    "LstpfWarning",
    "PairTable",
    "Result",
    "RunError",
    "correlate",
    "gaussian_covariance",
    "load",
    "pair_table",
    "read_config",
]

# Imported on first use: the command line must limit threads before numpy loads.
_HOMES = {
    "api": ("correlate",),
    "catalog.description": ("Catalog",),
    "config": ("read_config",),
    "dense.gaussian": ("gaussian_covariance",),
    "dense.pairs": ("PairTable", "pair_table"),
    "support.errors": ("InputError", "Interrupted", "LstpfWarning", "RunError"),
    "model.basis": ("CustomBasis",),
    "result": ("Result", "load"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
