"""What a user says about the variables' means."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

from bayesgeo.data import columns
from bayesgeo.errors import InputError, finite_number, listing, unknown
from bayesgeo.records import as_call


def _columns(argument: str, given: Any) -> tuple[str, ...]:
    empty = given is None or (isinstance(given, list | tuple) and not given)
    return () if empty else columns.names(argument, given)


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
        by_variable = isinstance(self.drift, Mapping)
        drift = (
            {k: _columns("drift", x) for k, x in self.drift.items()} if by_variable else _columns("drift", self.drift)
        )
        known = {name: finite_number(f"known[{name!r}]", x) for name, x in (self.known or {}).items()}
        listed = (
            list(self.linked) if isinstance(self.linked, Iterable) else [] if self.linked is None else [self.linked]
        )
        flat = listed and all(isinstance(each, str) for each in listed)
        linked = tuple(columns.names("linked", group) for group in ([self.linked] if flat else listed))
        names = [name for group in linked for name in group]
        if len(set(names)) < len(names) or any(len(group) < 2 for group in linked):
            raise InputError(
                f'linked={self.linked!r} cannot be used. Give groups of two or more, such as [["a", "b"]], with each '
                "variable in one group at most."
            )
        for name in known:
            if name in names or (isinstance(drift, dict) and drift.get(name)):
                raise InputError(f"The mean of {name} is known, so it takes no drift and no link. Leave out one.")
        categorical = _columns("categorical", self.categorical)
        used = [name for each in drift.values() for name in each] if isinstance(drift, dict) else drift
        for name in set(categorical) - set(used):
            raise InputError(f"{name} is categorical, but it is not in the drift. Add it there.")
        for field, value in zip(fields(self), (drift, known, linked, categorical), strict=True):
            object.__setattr__(self, field.name, value or None)

    def __repr__(self) -> str:
        return as_call(self)


def drift_groups(mean: Mean, variables: Sequence[str]) -> dict[tuple[str, ...], tuple[str, ...]]:
    """Each set of variables that has one unknown mean, with its drift columns."""
    known, linked, by_variable = mean.known or {}, mean.linked or (), isinstance(mean.drift, Mapping)
    for name in [*known, *(mean.drift if by_variable else ()), *(name for group in linked for name in group)]:
        if name not in variables:
            raise unknown("variable with a mean named", name, variables)
    groups = {}
    for name in (name for name in variables if name not in known):
        group = next((tuple(group) for group in linked if name in group), (name,))
        drifts = [mean.drift.get(each, ()) if by_variable else mean.drift or () for each in group]
        if len(set(map(frozenset, drifts))) > 1:
            raise InputError(f"{listing(group)} share one mean, but their drifts differ. Give them the same.")
        groups[group] = drifts[0]
    if mean.drift and not groups:
        raise InputError("Every mean is known, so the drift would do nothing. Leave out known or drift.")
    return groups
