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
    if (kept := _kept.get()) is not None:
        kept.append(message)
    else:
        warnings.warn(message, ReliabilityWarning, skip_file_prefixes=(_PACKAGE_FOLDER,))


@contextmanager
def kept_warnings() -> Iterator[list[str]]:
    """Collect this thread's messages from `warn`, to issue them somewhere else."""
    token = _kept.set(messages := list[str]())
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
    return f"{int(number):,} {noun}{'' if number == 1 else 'es' if noun.endswith('s') else 's'}"


def rows(labels: Iterable[object]) -> str:
    """Write "row 4" or "rows 4, 9"."""
    labels = list(labels)
    return f"row{'' if len(labels) == 1 else 's'} {listing(labels, 5)}"


def unknown(kind: str, name: object, choices: Iterable[object]) -> InputError:
    """Build the error for a name that is not among the choices, with the nearest one."""
    by_folded = {str(choice).casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name).casefold(), by_folded, n=1)
    hint = f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""
    options = listing(map(repr, by_folded.values()), 20)
    return InputError(f"There is no {kind} {name!r}.{hint} Choose from: {options}.")


def check_choice(kind: str, name: object, choices: Sequence[object]) -> None:
    """Refuse a name that is not among the choices."""
    if not any(isinstance(name, str | numbers.Number) and name == c for c in choices):
        raise unknown(kind, name, choices)


def whole_number(name: str, value: object, least: int = 1) -> int:
    """Return an argument as an int, or refuse it."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name}={value!r} cannot be used. Give a whole number, {least} or more.")
    return int(value)


def finite_number(name: str, value: object) -> float:
    """Return an argument as a float, or refuse it."""
    duration = getattr(getattr(value, "dtype", None), "kind", None) == "m"
    if isinstance(value, numbers.Real) and not (duration or isinstance(value, bool)) and math.isfinite(value):
        return float(value)
    raise InputError(f"{name}={value!r} cannot be used. Give a finite number.")


def probability(name: str, value: object) -> float:
    """Return an argument that lies strictly between 0 and 1, or refuse it."""
    if not 0 < (number := finite_number(name, value)) < 1:
        raise InputError(f"{name}={value!r} cannot be used. Give a number between 0 and 1, such as 0.9.")
    return number
