"""Errors and warnings, and the wording that their messages share."""

import difflib
import math
import numbers
import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import SupportsInt

_PACKAGE_FOLDER = os.path.dirname(__file__) + os.sep

_kept: ContextVar[list[str] | None] = ContextVar("kept", default=None)


class InputError(ValueError):
    """The data, the model or an argument cannot be used. The message gives the remedy."""


class MissingExtraError(ImportError):
    """An optional package is needed. The message gives the command that installs it."""


class ReliabilityWarning(UserWarning):
    """A result was computed, but should not be trusted as it stands."""


def warn(message: str) -> None:
    """Issue a `ReliabilityWarning` that points at the user's own line."""
    kept = _kept.get()
    if kept is not None:
        kept.append(message)
    else:
        warnings.warn(message, ReliabilityWarning, skip_file_prefixes=(_PACKAGE_FOLDER,))


@contextmanager
def kept_warnings() -> Iterator[list[str]]:
    """Collect this thread's messages from `warn`, to issue them somewhere else."""
    messages: list[str] = []
    token = _kept.set(messages)
    try:
        yield messages
    finally:
        _kept.reset(token)


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join items for a message, and count those that do not fit."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def count(number: SupportsInt, noun: str) -> str:
    """Write "1 value" or "3 values"."""
    if number == 1:
        return f"1 {noun}"
    ending = "es" if noun.endswith("s") else "s"
    return f"{int(number):,} {noun}{ending}"


def rows(labels: Iterable[object]) -> str:
    """Write "row 4" or "rows 4, 9"."""
    labels = list(labels)
    noun = "row" if len(labels) == 1 else "rows"
    return f"{noun} {listing(labels, 5)}"


def unknown(kind: str, name: object, choices: Iterable[object]) -> InputError:
    """Build the error for a name that is not among the choices, with the nearest one."""
    by_folded = {str(choice).casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name).casefold(), by_folded, n=1)
    hint = f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""
    options = listing(map(repr, by_folded.values()), 20)
    return InputError(f"There is no {kind} {name!r}.{hint} Choose from: {options}.")


def check_choice(kind: str, name: object, choices: Sequence[object]) -> None:
    """Refuse a name that is not among the choices."""
    # An array or a table would be compared entry by entry.
    is_comparable = isinstance(name, str | numbers.Number)
    if not (is_comparable and any(name == choice for choice in choices)):
        raise unknown(kind, name, choices)


def whole_number(name: str, value: object, least: int = 1) -> int:
    """Return an argument as an int, or refuse it."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name}={value!r} cannot be used. Give a whole number, {least} or more.")
    return int(value)


def finite_number(name: str, value: object) -> float:
    """Return an argument as a float, or refuse it."""
    # NumPy counts its durations as integers.
    is_duration = getattr(getattr(value, "dtype", None), "kind", None) == "m"
    if isinstance(value, numbers.Real) and not (is_duration or isinstance(value, bool)) and math.isfinite(value):
        return float(value)
    raise InputError(f"{name}={value!r} cannot be used. Give a finite number.")


def probability(name: str, value: object) -> float:
    """Return an argument that lies strictly between 0 and 1, or refuse it."""
    number = finite_number(name, value)
    if not 0 < number < 1:
        raise InputError(f"{name}={value!r} cannot be used. Give a number between 0 and 1, such as 0.9.")
    return number
