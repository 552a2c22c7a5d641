"""SciPy's BLAS and LAPACK on column-major blocks, callable from the kernels.

A block is an address and a leading dimension. The routines are bound by symbol name,
because Numba cannot cache code that holds a function pointer.

SciPy can be built with integers of 32 bits or of 64. Fortran takes them by address, and on
a little-endian machine a 64-bit integer begins with its 32-bit self, so 64 bits suit both.
"""

import importlib
import sys
from typing import Any

import llvmlite.binding
import llvmlite.ir
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

# Fortran's option letters, as the integers that they are passed by.
LEFT = LOWER = ord("L")
RIGHT, PLAIN, TRANSPOSED, UNIT = (ord(letter) for letter in "RNTU")


def _integer(module: str, name: str) -> Any:
    if sys.byteorder == "little":
        return types.int64
    if " int *" not in repr(importlib.import_module(module).__pyx_capi__[name]):
        raise ImportError(
            "This SciPy's BLAS may have 64-bit integers, which the package cannot call on a "
            "big-endian machine. Install a SciPy that was built with 32-bit ones (LP64)."
        )
    return types.int32


def _bind(library: str, name: str, kinds: str) -> Any:
    """Bind a routine whose arguments are c: letter, i: int, d: double, p: address."""
    symbol, module = f"sklearn_spatial_bayes_{name}", f"scipy.linalg.cython_{library}"
    llvmlite.binding.add_symbol(symbol, get_cython_function_address(module, name))
    by_kind = {"c": types.int8, "i": _integer(module, name), "d": types.float64, "p": types.intp}

    @intrinsic
    def routine(typing_context: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pointers = []
            given = cgutils.unpack_tuple(builder, values[0])
            for kind, value, source in zip(kinds, given, arguments, strict=True):
                value = context.cast(builder, value, source, by_kind[kind])
                if kind == "p":
                    pointers.append(builder.inttoptr(value, cgutils.voidptr_t))
                else:
                    slot = cgutils.alloca_once_value(builder, value)
                    pointers.append(builder.bitcast(slot, cgutils.voidptr_t))
            prototype = llvmlite.ir.FunctionType(
                llvmlite.ir.VoidType(), [cgutils.voidptr_t] * len(kinds)
            )
            function = cgutils.get_or_insert_function(builder.module, prototype, symbol)
            builder.call(function, pointers)
            return context.get_dummy_value()

        return types.void(arguments), generate

    return routine


ITEM = np.dtype(np.float64).itemsize

# Each takes one tuple: the Fortran routine's arguments, in order.
gemm = _bind("blas", "dgemm", "cciiidpipidpi")
symm = _bind("blas", "dsymm", "cciidpipidpi")
syrk = _bind("blas", "dsyrk", "cciidpidpi")
trsm = _bind("blas", "dtrsm", "cccciidpipi")
