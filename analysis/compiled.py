"""The two decorators that compile the inner loops with Numba.

A compiled function releases the GIL, and divides by zero as NumPy does, without an exception. Its machine code is
cached on disk. Numba notices a change to the function's own file only, so delete the `__pycache__` folders after
changing an option here.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile a function on its first call."""
    return _compile(function)


def compiled_fastmath(function: Function) -> Function:
    """Compile a function whose sums may be reordered for speed. It cannot rely on tests for NaN or infinity."""
    return _compile(function, fastmath=True)


def _compile(function: Function, **options: bool) -> Function:
    decorate = partial(njit, function, nogil=True, error_model="numpy", **options)
    try:
        return cast(Function, decorate(cache=True))
    except RuntimeError:
        # Numba found no folder that it can write to, as in a read-only container. Each process then compiles anew.
        return cast(Function, decorate(cache=False))
