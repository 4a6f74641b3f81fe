"""Independent pieces of linear algebra, one to a core."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from contextvars import ContextVar, copy_context
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from bayesgeo.machine import cores

_in_worker: ContextVar[bool] = ContextVar("in_worker", default=False)


@cache
def _blas_libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  Its BLAS must be loaded before it can be found.

    return ThreadpoolController().select(user_api="blas")


def one_blas_thread() -> AbstractContextManager[Any]:
    """A context in which BLAS starts no threads. On small matrices they only get in the way.

    With MKL, and with OpenBLAS on OpenMP, the limit holds only for the thread that sets it. So every thread
    that does the work must enter this context itself, which takes microseconds.

    With other builds the limit holds for the whole process. A library that is limited already is left alone,
    or else contexts that overlap in two threads could restore each other's limit and leave it on for good.
    """
    libraries = _blas_libraries()
    threaded = [library.filepath for library in libraries.lib_controllers if library.num_threads != 1]
    if not threaded:
        return nullcontext()
    return libraries.select(filepath=threaded).limit(limits=1)


def thread_map[T, R](function: Callable[[T], R], items: Iterable[T], *, serial: bool = False) -> list[R]:
    """Apply a function that releases the GIL to each item, in threads, unless the work is too small for that.

    Within one such map, another starts no more threads. The function sees the caller's context variables,
    such as those behind `kept_warnings` and `numpy.errstate`, as it would in a plain loop.
    """
    items = list(items)
    if serial or len(items) == 1 or _in_worker.get():
        return [function(item) for item in items]

    context = copy_context()
    context.run(_in_worker.set, True)

    def work_on(item: T) -> R:
        with one_blas_thread():
            # Only one thread at a time can be in a context, so each item gets a copy.
            return context.copy().run(function, item)

    with one_blas_thread(), ThreadPoolExecutor(cores()) as pool:
        try:
            return list(pool.map(work_on, items))
        finally:
            pool.shutdown(cancel_futures=True)
