"""Independent pieces of linear algebra, one to a core."""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from bayesgeo.machine import cores

_thread = threading.local()


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  Its BLAS must be loaded before it can be found.

    return ThreadpoolController()


def one_blas_thread() -> Any:
    """A context in which BLAS starts no threads. On small matrices they only get in the way."""
    return _libraries().limit(limits=1, user_api="blas")


def thread_map[T, R](function: Callable[[T], R], items: Iterable[T], *, serial: bool = False) -> list[R]:
    """Apply a function that releases the GIL to each item, in threads, unless the work is too small for that.

    Within one such map, another starts no more threads.
    """
    items = list(items)
    if serial or len(items) == 1 or hasattr(_thread, "in_pool"):
        return list(map(function, items))
    pool = ThreadPoolExecutor(cores(), initializer=setattr, initargs=(_thread, "in_pool", True))
    with one_blas_thread(), pool:
        try:
            return list(pool.map(function, items))
        finally:
            pool.shutdown(cancel_futures=True)
