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
    """Have the system map all pages of a contiguous array now, where it can.

    No value changes, so the array may be in use meanwhile.
    """
    if sys.platform == "linux" and array.size:
        into_page_bytes = array.ctypes.data % mmap.PAGESIZE
        start = ctypes.c_void_p(array.ctypes.data - into_page_bytes)
        size = ctypes.c_size_t(array.nbytes + into_page_bytes)
        ctypes.CDLL(None).madvise(start, size, _MADV_POPULATE_WRITE)
