"""Numba kernels whose machine code is kept on disk wherever that is possible."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numba

from bayesgeo.caches import private_temporary_folder


def cached_kernel(**njit_options: Any) -> Callable[[Callable[..., Any]], Any]:
    """A decorator like `numba.njit(cache=True, ...)` that also works in a read-only installation.

    Numba tries NUMBA_CACHE_DIR, the package's own folder and the user's cache folder, and raises a
    RuntimeError if it can write to none. The cache then goes to a temporary folder. Failing that,
    each process compiles the kernel for itself.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        with suppress(RuntimeError):
            return numba.njit(cache=True, **njit_options)(function)
        folder = private_temporary_folder()
        if folder is not None:
            with suppress(RuntimeError), _caching_in(folder / "numba"):
                return numba.njit(cache=True, **njit_options)(function)
        return numba.njit(**njit_options)(function)

    return decorate


@contextmanager
def _caching_in(folder: Path) -> Iterator[None]:
    """A function that is decorated in this context keeps its cache in the folder for good."""
    usual = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        yield
    finally:
        numba.config.CACHE_DIR = usual
