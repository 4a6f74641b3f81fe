"""From the measured variables and a model's `transform` to the variables that it models."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesgeo.data import compositions
from bayesgeo.data.compositions import Composition
from bayesgeo.data.indicators import Classes, Indicators
from bayesgeo.data.sample_table import SampleTable
from bayesgeo.data.transforms import Log, NormalScore, PowerTransform, Transform
from bayesgeo.errors import InputError, finite_number, listing, rows, unknown


@dataclass(frozen=True)
class BoxCox:
    """The transform (x^power - 1) / power, for values of zero or more. A power of 0 is the log.

    Parameters
    ----------
    power
        From 0 to 2. By default, the one that makes the values' normal probability plot straightest.
        A value of zero counts as censored, so the model gives it a probability of its own.
    """

    power: float | None = None

    def __post_init__(self) -> None:
        if self.power is not None:
            object.__setattr__(self, "power", finite_number("power", self.power))
            if not 0 <= self.power <= 2:
                raise InputError(f"BoxCox cannot have power={self.power:g}. Give one from 0 (the log) to 2.")


type _One = str | BoxCox | Indicators
type TransformSetting = _One | Mapping[str, _One | None] | None

_SIMPLE = {kind.name: kind() for kind in (Transform, Log, PowerTransform, NormalScore)}
_NAMES = [*_SIMPLE, "log-ratio", "indicators"]


def _checked(setting: object) -> _One:
    if isinstance(setting, BoxCox | Indicators):
        return setting
    for name in _NAMES:
        if "".join(filter(str.isalpha, str(setting).lower())) == name.replace("-", ""):
            return name
    raise unknown("transform", setting, _NAMES)


def checked(setting: TransformSetting) -> TransformSetting:
    """Check the `transform` argument of a model, and return it in its plainest form."""
    if isinstance(setting, Mapping):
        return {name: _checked(each) for name, each in setting.items()} or None
    return None if _checked(setting) == "none" else _checked(setting)


class Modelled(NamedTuple):
    """One modelled variable. The arrays run over the samples, in its units before `transform`.

    A censored value lies between `lower` and `upper`. `row` is its position in the table, or -1.
    """

    name: str
    transform: Transform
    values: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    error: np.ndarray
    row: np.ndarray


def _plain(samples: SampleTable, index: int, transform: Transform) -> Modelled:
    name, values, side = samples.variables[index], samples.values[:, index], samples.side[:, index]
    row, own = samples.rows[:, index], np.isfinite(values)
    transform.check(name, values[own], samples.frame.index.to_numpy()[row[own]])
    transform = transform.fitted(name, values[own], side[own])
    side = np.where(transform.floors & (values == 0) & (side == 0), -1, side)
    bounds = np.where(side < 0, -np.inf, values), np.where(side > 0, np.inf, values)
    return Modelled(name, transform, values, *bounds, samples.error[:, index], row)


def _ratio(samples: SampleTable, index: int, divisor: int) -> Modelled:
    part, by = _plain(samples, index, Log()), samples.values[:, divisor]
    name = f"{part.name}/{samples.variables[divisor]}"
    return part._replace(name=name, values=part.values / by, lower=part.lower / by, upper=part.upper / by)


def _coded(classes: Classes, number: np.ndarray, row: np.ndarray) -> list[Modelled]:
    table, found = np.where(number[:, None] >= 0, classes.coding[number], np.nan), []
    for name, values in zip(classes.names, table.T, strict=True):
        hidden = classes.form == "threshold"
        lower, upper = (classes.thresholds[number], classes.thresholds[number + 1]) if hidden else (values, values)
        found.append(Modelled(name, Transform(), values, lower, upper, np.zeros(len(row)), row))
    return found


@dataclass(frozen=True, eq=False)
class Recoding:
    """The modelled variables, and what those that are not measured ones stand for."""

    variables: Sequence[Modelled]
    composition: Composition | None
    classes: Classes | None

    @classmethod
    def of(cls, samples: SampleTable, setting: TransformSetting) -> "Recoding":
        chosen = _by_variable(setting, samples)
        parts = [index for index, each in enumerate(chosen) if each == "log-ratio"]
        total = compositions.checked_total(samples, parts) if parts else 0.0
        found, ratios, classes = list[Modelled](), [], None
        for index, each in enumerate(chosen):
            _check_supports(samples, index, each)
            if isinstance(each, Indicators):
                classes, number = Classes.of(samples, index, each, len(found))
                found += _coded(classes, number, samples.rows[:, index])
            elif index in parts[:-1]:
                ratios.append(len(found))
                found.append(_ratio(samples, index, parts[-1]))
            elif index not in parts:
                found.append(
                    _plain(samples, index, _SIMPLE[each] if isinstance(each, str) else PowerTransform(each.power))
                )
        return cls(found, Composition([samples.variables[i] for i in parts], ratios, total) if parts else None, classes)


def _by_variable(setting: TransformSetting, samples: SampleTable) -> list[_One]:
    named = setting if isinstance(setting, Mapping) else dict.fromkeys(samples.variables, setting)
    for name in named:
        if name not in samples.variables:
            raise unknown("variable to transform named", name, samples.variables)
    given = {name: named.get(name) or "none" for name in samples.variables}
    chosen = {name: Indicators() if each == "indicators" else each for name, each in given.items()}
    for name in samples.classes:
        if not isinstance(chosen[name], Indicators):
            raise InputError(f'{name} holds classes, which have no mean. Use transform={{"{name}": "indicators"}}.')
    if len(coded := [name for name, each in chosen.items() if isinstance(each, Indicators)]) > 1:
        raise InputError(f"A model takes indicators of one variable, not of {listing(coded)}. Name one in a dict.")
    return list(chosen.values())


def _check_supports(samples: SampleTable, index: int, transform: _One) -> None:
    extended = (samples.shape > 0) & (samples.rows[:, index] >= 0)
    if transform != "none" and extended.any():
        raise InputError(
            f"{samples.variables[index]} has averages or slopes "
            f"({rows(samples.frame.index[samples.rows[extended, index]])}), and under a transform those are not "
            "linear in the modelled field. Leave out its transform, or those values."
        )
