"""Tasks on a Dask cluster.

Every task is a pure function of its arguments, so the scheduler can run it again if its worker dies.
"""

import pickle
from collections.abc import Callable, Iterable
from typing import Any

import cloudpickle

from bayesgeo.errors import InputError, kept_warnings, warn
from bayesgeo.extras import need


def check_client(client: object) -> None:
    """Refuse anything but a client of a Dask cluster."""
    distributed = need("distributed", "A client", "dask")
    if not isinstance(client, distributed.Client):
        raise InputError(f"client={client!r} cannot be used. Give a distributed.Client.")


def _delayed(function: Callable[..., Any]) -> Any:
    return need("dask", "A client", "dask").delayed(function, pure=False)


def shipped(function: Callable[..., Any]) -> Any:
    """A function with its data, sent once for all its tasks.

    The scheduler keeps the bytes, whereas scattered data would die with a worker. Bytes also keep Dask from taking
    dataclasses apart.
    """
    return _delayed(pickle.loads)(cloudpickle.dumps(function))


def call[R](function: Callable[[Any], R], item: bytes) -> tuple[R, list[str]]:
    """A task: the result for a pickled item, and its warnings."""
    with kept_warnings() as messages:
        return function(pickle.loads(item)), messages


def gather[T, R](client: Any, function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Apply a function to each item on the cluster, or here if there is no client. Its warnings are issued here."""
    if client is None:
        return list(map(function, items))
    check_client(client)
    shared = shipped(function)
    task = _delayed(call)
    futures = client.compute([task(shared, cloudpickle.dumps(item)) for item in items])
    try:
        results = client.gather(futures)
    finally:
        client.cancel(futures)
    distinct_messages = dict.fromkeys(message for _, messages in results for message in messages)
    for message in distinct_messages:
        warn(message)
    return [result for result, _ in results]
