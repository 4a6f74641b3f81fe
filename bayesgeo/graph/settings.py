"""The PyTensor settings under which graphs are built and evaluated, whatever the user has configured.

The settings belong to the whole process. So they are changed only for a while, and threads take turns.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import pytensor

_TURN = threading.RLock()

_DEFAULTS = {
    "cast_policy": "numpy+floatX",
    "warn_float64": "ignore",
    "profile": False,
    "optimizer_verbose": False,
    "check_stack_trace": "off",
    "on_opt_error": "warn",
    "on_shape_error": "warn",
}
"""PyTensor's own defaults, for the switches that a user may set to debug or to trim other graphs."""


@contextmanager
def users_precision() -> Iterator[None]:
    """A context in which random variables have the user's `floatX`, and the data may be in double precision."""
    with _TURN, pytensor.config.change_flags(**_DEFAULTS):
        yield


@contextmanager
def double_precision() -> Iterator[None]:
    """A context, or a decorator, for all code that builds a graph or its gradient.

    Under ``floatX=float32`` PyTensor would round every random variable and Python number to seven digits.
    """
    with users_precision(), pytensor.config.change_flags(floatX="float64"):
        yield


@contextmanager
def without_compiler() -> Iterator[None]:
    """A context in which PyTensor interprets what it must evaluate, in double precision, and compiles no C."""
    with double_precision(), pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        yield
