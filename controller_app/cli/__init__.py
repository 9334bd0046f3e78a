"""The `fatewise` command."""

import os

# The arrays here are small, and idle BLAS threads would spin on the cores that switches need.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
