"""What a user says about the variables' means."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from bayesgeo.data import columns
from bayesgeo.errors import InputError, finite_number, listing, unknown
from bayesgeo.records import as_call

type _Names = tuple[str, ...]


@dataclass(frozen=True, repr=False)
class Mean:
    """The variables' means. By default each has an unknown constant, which gives ordinary cokriging.

    Whatever is unknown has a flat prior and is integrated out. `Fit.drift` gives its posterior.

    Parameters
    ----------
    drift
        Columns on which the means depend linearly: coordinates, or covariates that the samples and the
        targets both hold. A column of text is a category, with a level for each of its values. A list
        applies to each variable whose mean is not known, and a dict gives each variable its own.
    known
        The whole mean of some variables, on the transformed scale. That gives simple cokriging.
    linked
        Groups of variables that share one unknown mean, drift included.
    categorical
        Drift columns whose numbers are codes for categories.

    Examples
    --------
    >>> Mean(drift={"zinc": ["distance", "soil"]}, known={"pH": 6.5})
    Mean(drift={'zinc': ('distance', 'soil')}, known={'pH': 6.5})
    """

    drift: Any = None
    _: KW_ONLY
    known: Mapping[str, float] | None = None
    linked: Sequence[Sequence[str]] | None = None
    categorical: Sequence[str] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.known, Mapping | None):
            raise InputError(f'known={self.known!r} cannot be used. Give a dict by variable, such as {{"Cd": 1.3}}.')
        drift = _checked_drift(self.drift)
        known = {name: finite_number(f"known[{name!r}]", value) for name, value in (self.known or {}).items()}
        linked = _checked_links(self.linked)
        _check_known(known, drift, linked)
        categorical = _checked_categorical(self.categorical, drift)
        # What is empty is kept as None, so that equal means compare and print alike.
        object.__setattr__(self, "drift", drift or None)
        object.__setattr__(self, "known", known or None)
        object.__setattr__(self, "linked", linked or None)
        object.__setattr__(self, "categorical", categorical or None)

    def __repr__(self) -> str:
        return as_call(self)


def _column_names(argument: str, given: Any) -> _Names:
    """The names in an argument that may also be None or an empty list."""
    is_empty = given is None or (isinstance(given, list | tuple) and not given)
    return () if is_empty else columns.names(argument, given)


def _checked_drift(given: Any) -> _Names | dict[str, _Names]:
    if isinstance(given, Mapping):
        return {variable: _column_names("drift", names) for variable, names in given.items()}
    return _column_names("drift", given)


def _checked_links(given: Any) -> tuple[_Names, ...]:
    """The groups of variables that share a mean. A plain list of names is one group."""
    if given is None:
        return ()
    entries = list(given) if isinstance(given, Iterable) else [given]
    is_one_group = bool(entries) and all(isinstance(entry, str) for entry in entries)
    groups = [given] if is_one_group else entries
    linked = tuple(columns.names("linked", group) for group in groups)
    names = [name for group in linked for name in group]
    if len(set(names)) < len(names) or any(len(group) < 2 for group in linked):
        raise InputError(
            f'linked={given!r} cannot be used. Give groups of two or more, such as [["a", "b"]], with each '
            "variable in one group at most."
        )
    return linked


def _check_known(known: Iterable[str], drift: _Names | dict[str, _Names], linked: Sequence[_Names]) -> None:
    for name in known:
        is_linked = any(name in group for group in linked)
        has_own_drift = isinstance(drift, dict) and drift.get(name)
        if is_linked or has_own_drift:
            raise InputError(f"The mean of {name} is known, so it takes no drift and no link. Leave out one.")


def _checked_categorical(given: Any, drift: _Names | dict[str, _Names]) -> _Names:
    categorical = _column_names("categorical", given)
    drifts = drift.values() if isinstance(drift, dict) else [drift]
    for name in categorical:
        if not any(name in names for names in drifts):
            raise InputError(f"{name} is categorical, but it is not in the drift. Add it there.")
    return categorical


def drift_groups(mean: Mean, variables: Sequence[str]) -> dict[tuple[str, ...], tuple[str, ...]]:
    """Each set of variables that has one unknown mean, with its drift columns."""
    _check_variables(mean, variables)
    groups = {}
    for name in variables:
        if name in (mean.known or {}):
            continue
        group = _linked_with(mean, name)
        drifts = [_drift_of(mean, member) for member in group]
        if any(set(drift) != set(drifts[0]) for drift in drifts):
            raise InputError(f"{listing(group)} share one mean, but their drifts differ. Give them the same.")
        groups[group] = drifts[0]
    if mean.drift and not groups:
        raise InputError("Every mean is known, so the drift would do nothing. Leave out known or drift.")
    return groups


def _check_variables(mean: Mean, variables: Sequence[str]) -> None:
    """Refuse a mean that names a variable which the model does not have."""
    named = list(mean.known or {})
    if isinstance(mean.drift, Mapping):
        named.extend(mean.drift)
    for group in mean.linked or ():
        named.extend(group)
    for name in named:
        if name not in variables:
            raise unknown("variable with a mean named", name, variables)


def _linked_with(mean: Mean, variable: str) -> _Names:
    """The variables that share this one's mean, itself included."""
    for group in mean.linked or ():
        if variable in group:
            return tuple(group)
    return (variable,)


def _drift_of(mean: Mean, variable: str) -> _Names:
    if isinstance(mean.drift, Mapping):
        return mean.drift.get(variable, ())
    return mean.drift or ()
