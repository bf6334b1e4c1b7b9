"""SciPy's own LAPACK, called so that other threads can run meanwhile, which its Python wrappers do not allow."""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Callable

import numpy as np
from scipy import LowLevelCallable
from scipy.linalg import cython_lapack

_address_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


@functools.cache
def _routine(name: str) -> Callable[..., None]:
    exported = LowLevelCallable.from_cython(cython_lapack, name)
    address = _address_in(exported.function, exported.signature.encode())
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * exported.signature.count("*"))(address)


@functools.cache
def integer_type() -> type[np.signedinteger]:
    """That of this build of LAPACK."""
    return np.int32 if "int *" in LowLevelCallable.from_cython(cython_lapack, "dpbtrf").signature else np.int64


def lapack(name: str, *arguments: bytes | int | np.ndarray) -> int:
    """Call a routine with all its arguments but the last, `info`, which is returned. It writes into the arrays."""
    info = np.zeros(1, dtype=integer_type())
    held = [np.array([item], dtype=info.dtype) if isinstance(item, int) else item for item in (*arguments, info)]
    assert all(isinstance(item, bytes) or item.flags.c_contiguous for item in held)
    _routine(name)(*(item if isinstance(item, bytes) else item.ctypes.data for item in held))
    return int(info[0])
