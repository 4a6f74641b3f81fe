"""A variable of classes, and the variables by which a model stands for it (Rivoirard 2003, section 8)."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import ndtri

from bayesgeo.data.sample_table import SampleTable
from bayesgeo.errors import InputError, check_choice, finite_number, rows

MAX_CLASSES = 20


@dataclass(frozen=True)
class Indicators:
    """A transform that models a variable by its classes. `Fit.probabilities` then maps them.

    Parameters
    ----------
    cutoffs
        Rising limits that cut a numeric variable into classes. Leave them out for a variable that has
        classes already.
    form
        "cokriging" models all but one of the indicators, with any sills. "mosaic" gives all of them one
        variogram. "no-border" makes what lies beyond each class, in the order listed, independent of the
        distance from it. "threshold" cuts one hidden Gaussian variable into the ordered classes.
    """

    cutoffs: Sequence[float] | None = None
    form: str = "cokriging"

    def __post_init__(self) -> None:
        check_choice("form of indicators named", self.form, ["cokriging", "mosaic", "no-border", "threshold"])
        if self.cutoffs is None:
            return
        given = np.ravel(np.array(self.cutoffs, object))
        cutoffs = tuple(finite_number("cutoffs", cutoff) for cutoff in given)
        if not cutoffs or (np.diff(cutoffs) <= 0).any():
            raise InputError(f"cutoffs={self.cutoffs!r} cannot be used. Give one or more numbers, in rising order.")
        object.__setattr__(self, "cutoffs", cutoffs)


@dataclass(frozen=True, eq=False)
class Classes:
    """One variable's classes, and the modelled variables that stand for them.

    Attributes
    ----------
    variable, labels
        The variable's name, and those of its classes.
    form
        As in `Indicators`.
    nested
        Whether the coding follows the order of the classes, with each step inside the one before.
    modelled, names
        The positions and names of the modelled variables.
    coding
        (classes, modelled variables): their values in each class.
    thresholds
        In the thresholded form, the bounds of the classes, from minus to plus infinity.
    """

    variable: str
    labels: Sequence[str]
    form: str
    nested: bool
    modelled: Sequence[int]
    names: Sequence[str]
    coding: np.ndarray
    thresholds: np.ndarray

    @classmethod
    def of(cls, samples: SampleTable, index: int, setting: Indicators, first: int) -> "Classes":
        """Code the samples' variable `index`, by modelled variables from position `first` on."""
        name = samples.variables[index]
        labels, class_of_sample = classified(samples, index, setting.cutoffs)
        measured = class_of_sample[class_of_sample >= 0]
        shares = np.bincount(measured, minlength=len(labels)) / len(measured)
        if not shares.all():
            raise InputError(
                f"No sample of {name} is in the class {labels[int(shares.argmin())]!r}. Remove or merge it."
            )
        if len(labels) > MAX_CLASSES or samples.error[:, index].any():
            raise InputError(f"Indicators take up to {MAX_CLASSES} classes, and no known errors. Simplify {name}.")

        names, coding = _coding(name, labels, shares, setting)
        return cls(
            variable=name,
            labels=labels,
            form=setting.form,
            nested=bool(setting.cutoffs) or setting.form == "no-border",
            modelled=list(range(first, first + len(names))),
            names=names,
            coding=coding,
            thresholds=_thresholds(shares),
        )

    def decode(self, estimates: np.ndarray) -> np.ndarray:
        """The estimates of the classes' own indicators, which add up to one, along the last axis."""
        with_constant = np.column_stack([np.ones(len(self.labels)), self.coding])
        inverse = np.linalg.inv(with_constant)
        return inverse[0] + estimates @ inverse[1:]


def _shares_from(shares: np.ndarray) -> np.ndarray:
    """The share of the samples that lie in each class or a later one."""
    return np.cumsum(shares[::-1])[::-1]


def _thresholds(shares: np.ndarray) -> np.ndarray:
    """The bounds that cut a standard normal into classes with these shares."""
    share_below = np.append(1 - _shares_from(shares), 1)
    thresholds = ndtri(share_below.clip(0, 1))
    thresholds[0] = -np.inf
    return thresholds


def _coding(name: str, labels: Sequence[str], shares: np.ndarray, setting: Indicators) -> tuple[list[str], np.ndarray]:
    """The names of the modelled variables, and their values in each class."""
    if setting.form == "threshold":
        class_medians = ndtri(1 - _shares_from(shares) + shares / 2)
        return [f"hidden {name}"], class_medians[:, None]

    # Column k is the indicator of class k or a later one.
    cumulative = np.tri(len(labels))
    if setting.form in ("mosaic", "no-border"):
        # The indicator residuals have a mean of zero, and are uncorrelated at one place.
        residuals = np.diff(cumulative / _shares_from(shares), axis=1)
        sd = np.sqrt(shares @ residuals**2)
        return [f"{name} past {label}" for label in labels[:-1]], residuals / sd
    if setting.cutoffs:
        return [f"{name} > {cutoff:.10g}" for cutoff in setting.cutoffs], cumulative[:, 1:]
    return [f"{name} = {label}" for label in labels[:-1]], np.eye(len(labels))[:, :-1]


def classified(samples: SampleTable, index: int, cutoffs: Sequence[float] | None) -> tuple[Sequence[str], np.ndarray]:
    """The labels of a variable's classes, and the position of each sample's class, or -1 if it was not measured."""
    name = samples.variables[index]
    values = samples.values[:, index]
    side = samples.side[:, index]
    if name in samples.classes:
        if cutoffs:
            raise InputError(f"{name} has classes already, so it takes no cutoffs. Leave them out.")
        return samples.classes[name], np.nan_to_num(values, nan=-1).astype(int)
    if not cutoffs:
        raise InputError(f"{name} holds numbers. Give Indicators(cutoffs=[...]), or declare its classes in Samples.")

    cutoff_below_limit = (side < 0) & (values > cutoffs[0])
    cutoff_above_limit = (side > 0) & (values < cutoffs[-1])
    unknown_class = cutoff_below_limit | cutoff_above_limit
    if unknown_class.any():
        where = rows(samples.frame.index[samples.rows[unknown_class, index]])
        raise InputError(
            f"A cutoff of {name} lies beyond a detection limit ({where}), so the class there is not known. Move it."
        )

    texts = [f"{cutoff:.10g}" for cutoff in cutoffs]
    labels = [f"<= {texts[0]}", *(f"{low} to {high}" for low, high in pairwise(texts)), f"> {texts[-1]}"]
    class_of_sample = np.where(side > 0, len(cutoffs), np.searchsorted(cutoffs, values))
    return labels, np.where(np.isnan(values), -1, class_of_sample)
