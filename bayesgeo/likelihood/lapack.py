"""SciPy's BLAS and LAPACK, callable from Numba code that holds no GIL and caches to disk.

Each routine is linked by a symbol name, not by its address, so cached machine code stays valid in
a new process.

Arrays are C-contiguous, and Fortran sees their transposes. A symmetric matrix therefore lives in
its upper triangle (Fortran's lower), and each right-hand side is a row.
"""

import ctypes
import re
from types import ModuleType
from typing import Any

import numpy as np
from llvmlite import binding
from numba import njit, types
from numba.extending import get_cython_function_address, intrinsic
from scipy.linalg import cython_blas, cython_lapack

step = njit(fastmath={"contract", "reassoc"}, error_model="numpy", no_cfunc_wrapper=True)
"""Compile one step of a kernel. Sums may be reordered, but NaN and infinity keep their meaning."""

_LEFT = _LOWER = np.uint8(ord("L"))
_PLAIN = _NOT_UNIT = np.uint8(ord("N"))
_TRANSPOSED = np.uint8(ord("T"))

_INTEGER_TYPES: dict[str, type[np.signedinteger[Any]]] = {
    "int": np.int32,
    "int32_t": np.int32,
    "npy_int32": np.int32,
    "int64_t": np.int64,
    "npy_int64": np.int64,
    "long long": np.int64,
    "PY_LONG_LONG": np.int64,
    "long": np.long,
}


def integer_type(signature: str) -> type[np.signedinteger[Any]]:
    """The type of the sizes that a routine takes, from its signature in C.

    SciPy's wheels use 32 bits, but it can be built for 64. The wrong width would give wrong numbers or a crash.
    """
    arguments = re.findall(r"[(,] ?([\w ]+?) ?\*", signature)
    # The others are letters, and doubles under SciPy's name `d`.
    integers = {name for name in arguments if name not in ("char", "double") and not name.endswith("_d")}
    widths = {_INTEGER_TYPES.get(name) for name in integers}
    width = widths.pop() if len(widths) == 1 else None
    if width is None:
        raise ImportError(
            f"This build of SciPy declares a routine of BLAS or LAPACK as {signature!r}, with integers of unknown "
            "width. Install SciPy from PyPI or conda-forge."
        )
    return width


def _signature(library: ModuleType, name: str) -> str:
    """Cython exports each function in a capsule, whose name is the signature."""
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    return name_of(library.__pyx_capi__[name]).decode("ascii")


BLAS_INTEGER = integer_type(_signature(cython_blas, "dtrsm"))
LAPACK_INTEGER = integer_type(_signature(cython_lapack, "dpotrf"))


def _link(library: str, name: str, arguments: int) -> types.ExternalFunction:
    """Declare a routine that takes so many pointers."""
    symbol = f"bayesgeo_{name}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    return types.ExternalFunction(symbol, types.void(*[types.voidptr] * arguments))


_dpotrf = _link("lapack", "dpotrf", 5)
_dpotri = _link("lapack", "dpotri", 5)
_dtrsm = _link("blas", "dtrsm", 11)
_dsyrk = _link("blas", "dsyrk", 10)


@intrinsic
def _ref(typing_context: Any, value: Any) -> Any:
    """Put a scalar on the stack and point at it, as Fortran wants its arguments."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        with builder.goto_entry_block():
            slot = builder.alloca(arguments[0].type)
        builder.store(arguments[0], slot)
        return builder.bitcast(slot, context.get_value_type(types.voidptr))

    return types.voidptr(value), generate


@step
def cholesky(matrix: np.ndarray) -> int:
    """Factor K = L L' in place. Return the row at which that fails, or -1."""
    size = _ref(LAPACK_INTEGER(len(matrix)))
    info = np.zeros(1, LAPACK_INTEGER)
    _dpotrf(_ref(_LOWER), size, matrix.ctypes.data, size, info.ctypes.data)
    return int(info[0]) - 1


@step
def invert(factor: np.ndarray) -> None:
    """Replace L by the stored triangle of K^-1."""
    size = _ref(LAPACK_INTEGER(len(factor)))
    # This fails only for a zero on the diagonal, which `cholesky` has ruled out.
    info = _ref(LAPACK_INTEGER(0))
    _dpotri(_ref(_LOWER), size, factor.ctypes.data, size, info)


@step
def solve(factor: np.ndarray, sides: np.ndarray, transposed: bool) -> None:
    """Replace each row b of `sides` by L^-1 b, or by L'^-1 b."""
    size = _ref(BLAS_INTEGER(len(factor)))
    rows = _ref(BLAS_INTEGER(len(sides)))
    left = _ref(_LEFT)
    lower = _ref(_LOWER)
    operation = _ref(_TRANSPOSED if transposed else _PLAIN)
    diagonal = _ref(_NOT_UNIT)
    _dtrsm(left, lower, operation, diagonal, size, rows, _ref(1.0), factor.ctypes.data, size, sides.ctypes.data, size)


@step
def set_gram(out: np.ndarray, matrix: np.ndarray) -> None:
    """Set the stored triangle of `out` to the product of the matrix's transpose with the matrix."""
    size = _ref(BLAS_INTEGER(len(out)))
    rows = _ref(BLAS_INTEGER(len(matrix)))
    lower = _ref(_LOWER)
    plain = _ref(_PLAIN)
    _dsyrk(lower, plain, size, rows, _ref(1.0), matrix.ctypes.data, size, _ref(0.0), out.ctypes.data, size)
