"""The entry point of ``python -m lstpf_mpi``."""

import gc
import sys
import types

from .cli import main

if __name__ == "__main__":
    # Imports make many objects and little garbage; collecting it took a fifth of a short run.
    gc.set_threshold(1_000_000)
    # No command uses pyFFTW's imitations of other libraries, which are nine tenths of its import.
    sys.modules.setdefault("pyfftw.interfaces", types.ModuleType("pyfftw.interfaces"))
    status = main()
    gc.freeze()
    sys.exit(status)
