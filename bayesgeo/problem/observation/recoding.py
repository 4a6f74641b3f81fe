"""From the measured variables and a model's `transform` to the variables that it models."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bayesgeo.data import compositions
from bayesgeo.data.compositions import Composition
from bayesgeo.data.declustering import cell_weights, checked_cell
from bayesgeo.data.indicators import Classes, Indicators, classified
from bayesgeo.data.learned_transform import LearnedTransform
from bayesgeo.data.sample_table import SampleTable
from bayesgeo.data.transforms import Log, NormalScore, PowerTransform, Transform
from bayesgeo.errors import InputError, finite_number, listing, rows, unknown
from bayesgeo.problem.observation.choices import Choices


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


@dataclass(frozen=True)
class NormalScores:
    """The transform "normal-score", of the declustered distribution.

    Where high ground was sampled more densely, plain normal scores carry its excess of high values into the whole map.

    Parameters
    ----------
    cell
        The side of a declustering cell, or one for each axis. See `Samples.declustering_weights`.
    """

    cell: Any

    def __post_init__(self) -> None:
        object.__setattr__(self, "cell", checked_cell(self.cell))


type _One = str | BoxCox | NormalScores | Indicators
type TransformSetting = _One | Mapping[str, _One | None] | None

_SIMPLE = {kind.name: kind() for kind in (Transform, Log, PowerTransform, NormalScore, LearnedTransform)}
_NAMES = [*_SIMPLE, "log-ratio", "indicators"]


def _checked(setting: object) -> _One:
    if isinstance(setting, BoxCox | NormalScores | Indicators):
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
    `setting` is the user's name for a transform that takes anything from the values.
    """

    name: str
    transform: Transform
    values: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    error: np.ndarray
    row: np.ndarray
    setting: "Fittable | None" = None


type Fittable = str | BoxCox | NormalScores


def fitted_to(setting: Fittable, name: str, values: np.ndarray, side: np.ndarray, places: np.ndarray) -> Transform:
    """The transform of some values, each of which is exact or lies to one `side` of the limit given."""
    if isinstance(setting, NormalScores):
        return NormalScore().fitted(name, values, side, cell_weights(places, setting.cell))
    return _unfitted(setting).fitted(name, values, side)


def _unfitted(setting: str | BoxCox) -> Transform:
    return _SIMPLE[setting] if isinstance(setting, str) else PowerTransform(setting.power)


def _is_taken_from_data(setting: Fittable) -> bool:
    """A learned transform is not, since the posterior holds its shape."""
    return isinstance(setting, NormalScores) or setting in ("box-cox", "normal-score", BoxCox())


def _fitted(samples: SampleTable, index: int, setting: Fittable, choices: Choices) -> Transform:
    """Check a variable against its transform, and give that whatever it takes from the data."""
    name = samples.variables[index]
    measured = np.isfinite(samples.values[:, index])
    values = samples.values[measured, index]
    labels = samples.frame.index.to_numpy()[samples.rows[measured, index]]
    if not isinstance(setting, NormalScores):
        _unfitted(setting).check(name, values, labels)
    transform = fitted_to(setting, name, values, samples.side[measured, index], samples.map_places[measured])
    if isinstance(transform, NormalScore) and choices.single_zero == "goes on":
        return replace(transform, ends_at_zero=False)
    return transform


def _transformed(samples: SampleTable, index: int, transform: Transform) -> Modelled:
    """A measured variable that is modelled by itself. Under a transform with a floor, a zero is censored there."""
    values = samples.values[:, index]
    side = samples.side[:, index]
    is_below = (side < 0) | (transform.floors & (values == 0) & (side == 0))
    lower = np.where(is_below, -np.inf, values)
    upper = np.where(side > 0, np.inf, values)
    return Modelled(
        samples.variables[index], transform, values, lower, upper, samples.error[:, index], samples.rows[:, index]
    )


def _log_ratio(samples: SampleTable, index: int, divisor: int) -> Modelled:
    """One part of a composition, over the last part."""
    part = _transformed(samples, index, Log())
    whole = samples.values[:, divisor]
    name = f"{part.name}/{samples.variables[divisor]}"
    return part._replace(name=name, values=part.values / whole, lower=part.lower / whole, upper=part.upper / whole)


def _indicators(classes: Classes, number: np.ndarray, row: np.ndarray) -> list[Modelled]:
    """The variables that stand for classes. `number` is each sample's class, or -1."""
    table = np.where(number[:, None] >= 0, classes.coding[number], np.nan)
    modelled = []
    for name, values in zip(classes.names, table.T, strict=True):
        lower = upper = values
        if classes.form == "threshold":
            lower = classes.thresholds[number]
            upper = classes.thresholds[number + 1]
        modelled.append(Modelled(name, Transform(), values, lower, upper, np.zeros(len(row)), row))
    return modelled


@dataclass(frozen=True, eq=False)
class Recoding:
    """The modelled variables, and what those that are not measured ones stand for."""

    variables: Sequence[Modelled]
    composition: Composition | None
    classes: Classes | None

    @classmethod
    def of(cls, samples: SampleTable, setting: TransformSetting, choices: Choices) -> "Recoding":
        """Recode every variable. What `choices` holds already is not fitted again."""
        settings = _by_variable(setting, samples)
        parts = [index for index, each in enumerate(settings) if each == "log-ratio"]
        composition = choices.composition
        total = compositions.checked_total(samples, parts) if parts and not composition else 0.0

        modelled: list[Modelled] = []
        ratios = []
        classes = choices.classes
        for index, each in enumerate(settings):
            _check_supports(samples, index, each)
            if isinstance(each, Indicators):
                classes = classes or Classes.of(samples, index, each, len(modelled))
                _, number = classified(samples, index, each.cutoffs)
                modelled += _indicators(classes, number, samples.rows[:, index])
            elif index in parts[:-1]:
                ratios.append(len(modelled))
                modelled.append(_log_ratio(samples, index, parts[-1]))
            elif index not in parts:
                transform = choices.transforms.get(samples.variables[index]) or _fitted(samples, index, each, choices)
                variable = _transformed(samples, index, transform)
                modelled.append(variable._replace(setting=each) if _is_taken_from_data(each) else variable)

        if parts and not composition:
            composition = Composition([samples.variables[index] for index in parts], ratios, total)
        return cls(modelled, composition, classes)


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
