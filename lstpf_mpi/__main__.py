"""The entry point of ``python -m lstpf_mpi``."""

import gc
import sys

from .cli import main

if __name__ == "__main__":
    # Imports make many objects and little garbage; collecting it took a fifth of a short run.
    gc.set_threshold(1_000_000)
    status = main()
    gc.freeze()
    sys.exit(status)
