"""Compilation for the innermost loops."""

from collections.abc import Callable
from functools import partial, wraps
from pathlib import Path
from typing import Any

from numba import njit
from numba.core import event
from numba.extending import overload

from .compiling import Notices, forget_other_versions

forget_other_versions(Path(__file__).parents[2])
event.register("numba:compile", Notices())


def _kernel(function: Callable[..., Any], fastmath: bool) -> Callable[..., Any]:
    """Compiled code calls a version with no entry from Python, and one for all literals. That compiles sooner."""
    options: Any = {"error_model": "numpy", "fastmath": fastmath, "no_cfunc_wrapper": True, "_nrt": False}
    from_python = njit(cache=True, **options)(function)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        return from_python(*arguments)

    overload(call, jit_options=options, strict=False)(lambda *types: function)
    return call


kernel = partial(_kernel, fastmath=False)
"""For a function that makes no arrays. Counting references to its arguments would take most of its time.

Use plain loops in it: `sum`, `max` or assigning an array to a slice takes seconds to compile.
"""

fast_kernel = partial(_kernel, fastmath=True)
"""The same, free to reorder arithmetic."""
