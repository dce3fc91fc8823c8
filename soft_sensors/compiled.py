"""How kernels are compiled, and the array type they share."""

import atexit
import shutil
import tempfile
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import register_jitable
from numpy.typing import NDArray

from soft_sensors.kernel_cache import KernelFiles

Array = NDArray[np.float64]
Function = TypeVar("Function", bound=Callable[..., Any])

# Everything in LLVM's fast-math except the promise that NaN and infinity never occur.
_VECTOR_MATH = {"contract", "reassoc", "arcp", "nsz", "afn"}
_OPTIONS = {"error_model": "numpy", "fastmath": _VECTOR_MATH, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a hot loop: cached on disk, without the GIL, free to vectorise."""
    return _compile(function, parallel=False)


def parallel_kernel(function: Function) -> Function:
    """As `kernel`, with `numba.prange` loops spread over all cores."""
    return _compile(function, parallel=True)


def inner(function: Function) -> Function:
    """A part of kernels that Python never calls, and that may therefore take and give `Lanes`."""
    return cast(Function, register_jitable(**_OPTIONS)(function))


def _compile(function: Function, *, parallel: bool) -> Function:
    compiler = numba.njit(cache=True, nogil=True, parallel=parallel, **_OPTIONS)
    try:
        compiled = compiler(function)
    except RuntimeError:
        # numba tries NUMBA_CACHE_DIR, the install and the user's cache folder. With none of them
        # writable, a private folder at least lets this process run.
        numba.config.CACHE_DIR = tempfile.mkdtemp(prefix="nereda-twin-kernels-")
        atexit.register(shutil.rmtree, numba.config.CACHE_DIR, ignore_errors=True)
        compiled = compiler(function)
    if kept := getattr(compiled, "_cache", None):  # not under NUMBA_DISABLE_JIT
        source = function.__code__.co_filename
        kept._cache_file = files = KernelFiles(kept.cache_path, kept._impl.filename_base, source)
        compiled.compile = partial(_in_turn, compiled.compile, files)
    return cast(Function, compiled)


def _in_turn(compile_or_load: Callable[[Any], Any], files: KernelFiles, signature: Any) -> Any:
    # Workers that start together would each compile every kernel. numba's own lock comes first,
    # as it does when one kernel calls another, so that two threads cannot wait for each other.
    with global_compiler_lock, files.turn():
        return compile_or_load(signature)
