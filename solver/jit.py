"""The one way that kernels are compiled: cached on disk, and free of the GIL."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise. NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls."""
    compiled = numba.njit(cache=True, **_OPTIONS)(function)
    if hasattr(compiled, "_cache"):  # not so under NUMBA_DISABLE_JIT
        # numba checks only the kernel's own file, so after an upgrade it would go on running the old code of
        # helpers that live in other files. Have it check the whole folder.
        compiled._cache._cache_file._source_stamp = _digest(Path(inspect.getfile(function)).parent)
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """Compile a function that only kernels call. It is cached as part of them."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))


@cache
def _digest(folder: Path) -> str:
    sources = sorted(path for path in folder.rglob("*.py") if _COMPILES in path.read_bytes())
    return hashlib.sha256(b"".join(path.read_bytes() for path in [Path(__file__), *sources])).hexdigest()


_COMPILES = b"from solver.jit import"
