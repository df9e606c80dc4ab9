"""The entry point of ``python -m lstpf_mpi``."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
