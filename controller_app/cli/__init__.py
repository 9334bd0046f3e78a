"""The `fatewise` command."""

import gc
import os

# The arrays here are small, and idle BLAS threads would spin on the cores that switches need.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Plans and rules are many small objects that live long. Scanning them often frees nothing.
gc.set_threshold(100_000, 20, 50)
