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
        if self.cutoffs is not None:
            cutoffs = tuple(finite_number("cutoffs", x) for x in np.ravel(np.array(self.cutoffs, object)))
            if not cutoffs or (np.diff(cutoffs) <= 0).any():
                raise InputError(f"cutoffs={self.cutoffs!r} cannot be used. Give one or more numbers, in rising order.")
            object.__setattr__(self, "cutoffs", cutoffs)


@dataclass(frozen=True, eq=False)
class Classes:
    """One variable's classes, and the modelled variables that stand for them.

    Attributes
    ----------
    modelled, names
        The positions and names of those variables.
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
        """Code a variable from position `first` on."""
        name = samples.variables[index]
        labels, number = classified(samples, index, setting.cutoffs)
        share = np.bincount(number[number >= 0], minlength=len(labels)) / (number >= 0).sum()
        if not share.all():
            raise InputError(
                f"No sample of {name} is in the class {labels[int(share.argmin())]!r}. Remove or merge it."
            )
        if len(labels) > MAX_CLASSES or samples.error[:, index].any():
            raise InputError(f"Indicators take up to {MAX_CLASSES} classes, and no known errors. Simplify {name}.")
        at_least, beyond = np.tri(len(labels)), np.cumsum(share[::-1])[::-1]
        thresholds = ndtri(np.append(1 - beyond, 1).clip(0, 1))
        thresholds[0] = -np.inf
        if setting.form == "threshold":
            names, coding = [f"hidden {name}"], ndtri(1 - beyond + share / 2)[:, None]
        elif setting.form != "cokriging":
            residuals = np.diff(at_least / beyond, axis=1)
            names, coding = [f"{name} past {x}" for x in labels[:-1]], residuals / np.sqrt(share @ residuals**2)
        elif setting.cutoffs:
            names, coding = [f"{name} > {x:.10g}" for x in setting.cutoffs], at_least[:, 1:]
        else:
            names, coding = [f"{name} = {x}" for x in labels[:-1]], np.eye(len(labels))[:, :-1]
        nested, modelled = bool(setting.cutoffs) or setting.form == "no-border", range(first, first + len(names))
        return cls(name, labels, setting.form, nested, list(modelled), names, coding, thresholds)

    def decode(self, estimates: np.ndarray) -> np.ndarray:
        """The estimates of the classes' own indicators, which add up to one, along the last axis."""
        inverse = np.linalg.inv(np.column_stack([np.ones(len(self.labels)), self.coding]))
        return inverse[0] + estimates @ inverse[1:]


def classified(samples: SampleTable, index: int, cutoffs: Sequence[float] | None) -> tuple[Sequence[str], np.ndarray]:
    """The labels of a variable's classes, and the position of each sample's, or -1."""
    name, values, side = samples.variables[index], samples.values[:, index], samples.side[:, index]
    if name in samples.classes and cutoffs:
        raise InputError(f"{name} has classes already, so it takes no cutoffs. Leave them out.")
    if name in samples.classes:
        return samples.classes[name], np.nan_to_num(values, nan=-1).astype(int)
    if not cutoffs:
        raise InputError(f"{name} holds numbers. Give Indicators(cutoffs=[...]), or declare its classes in Samples.")
    if (unsure := ((side < 0) & (values > cutoffs[0])) | ((side > 0) & (values < cutoffs[-1]))).any():
        raise InputError(
            f"A cutoff of {name} lies beyond a detection limit "
            f"({rows(samples.frame.index[samples.rows[unsure, index]])}), so the class there is not known. Move it."
        )
    texts = [f"{x:.10g}" for x in cutoffs]
    labels = [f"<= {texts[0]}", *(f"{low} to {high}" for low, high in pairwise(texts)), f"> {texts[-1]}"]
    number = np.where(side > 0, len(cutoffs), np.searchsorted(cutoffs, values))
    return labels, np.where(np.isnan(values), -1, number)
