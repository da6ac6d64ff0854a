"""Measurements that fill the docs. Run each from the repository's root, as `python -m tools.NAME`."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
