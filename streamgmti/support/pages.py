"""Getting memory from the system before it is needed.

The system clears each page when it is first written. In a virtual machine that can take two seconds for a gigabyte.
"""

import ctypes
import mmap
import sys

import numpy as np

# Linux has this advice since 5.14, and refuses it before.
_MADV_POPULATE_WRITE = 23


def populate(array: np.ndarray) -> None:
    """Do that now for a contiguous array, where the system can. No value changes, so it may be in use meanwhile."""
    if sys.platform == "linux" and array.size:
        before = array.ctypes.data % mmap.PAGESIZE
        start = ctypes.c_void_p(array.ctypes.data - before)
        size = ctypes.c_size_t(array.nbytes + before)
        ctypes.CDLL(None).madvise(start, size, _MADV_POPULATE_WRITE)
