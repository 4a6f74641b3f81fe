"""What a prediction reports: variables and their combinations, in original units."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from bayesgeo.covariance.family import Family
from bayesgeo.covariance.sills import root
from bayesgeo.covariance.structure import name_of
from bayesgeo.covariance.terms import Draw
from bayesgeo.errors import InputError, check_choice, finite_number
from bayesgeo.problem.observation.observations import Observations

type Combinations = Mapping[str, Mapping[str, float]]

_NUGGET_NODES = 16


class Output(NamedTuple):
    """A sum of `terms`, each a variable times a coefficient, and the modelled variables that it needs."""

    name: str
    terms: Mapping[str, float]
    sources: tuple[int, ...]

    def of(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        return np.sum([coefficient * values[name] for name, coefficient in self.terms.items()], axis=0)


def outputs(observations: Observations, combinations: Combinations | None = None) -> list[Output]:
    """The variables, with the parts of a composition in place of their ratios, and then the combinations."""
    sources, whole = dict[str, tuple[int, ...]](), observations.composition
    for index, name in enumerate(observations.variables):
        if whole and index in whole.ratios:
            last = whole.parts[-1:] if index == whole.ratios[-1] else []
            sources |= dict.fromkeys([whole.parts[whole.ratios.index(index)], *last], tuple(whole.ratios))
        else:
            sources[name] = (index,)
    found = [Output(name, {name: 1.0}, each) for name, each in sources.items()]
    example = f'Give a dict of dicts, such as {{"difference": {{"{found[0].name}": 1, "{found[-1].name}": -1}}}}.'
    if not isinstance(combinations, Mapping | None):
        raise InputError(f"combinations={combinations!r} cannot be used. {example}")
    for name, terms in (combinations or {}).items():
        if not isinstance(name, str) or not isinstance(terms, Mapping) or not terms:
            raise InputError(f"The combination {name!r} cannot be {terms!r}. {example}")
        if name in sources:
            raise InputError(f"A combination cannot be called {name!r}, which is a variable. Choose another name.")
        for variable in terms:
            check_choice("variable", variable, list(sources))
        checked = {variable: finite_number(f"combinations[{name!r}][{variable!r}]", x) for variable, x in terms.items()}
        found.append(Output(name, checked, tuple(sorted({index for each in terms for index in sources[each]}))))
    return found


def is_linear(observations: Observations, sources: Sequence[int]) -> bool:
    """Whether these modelled variables are in their original units."""
    return all(observations.transforms[index].is_linear for index in sources)


def nugget_sill(family: Family, draw: Draw, kept: np.ndarray) -> np.ndarray:
    """The covariance matrix of the nuggets that are kept."""
    sills = np.array([draw[name_of(structure, "sill")] for structure in family.structures])
    return sills[kept[:-1] & [structure not in family.spatial for structure in family.structures]].sum(axis=0)


def original_units(
    observations: Observations, group: Sequence[int], modelled: Sequence[np.ndarray], nugget: np.ndarray | None = None
) -> dict[str, np.ndarray]:
    """Back-transform a group of modelled variables.

    The points of a block are drawn without their `nugget`, which is averaged out here, in original units.
    """
    whole, found = observations.composition, {}
    for index, values in zip(group, modelled, strict=True):
        if not (whole and index in whole.ratios):
            variance = 0.0 if nugget is None else float(nugget[index, index])
            found[observations.variables[index]] = observations.transforms[index].blurred(values, variance)
    if whole and whole.ratios[0] in group:
        logs = np.stack([modelled[list(group).index(index)] for index in whole.ratios], axis=-1)
        shifts = np.zeros((1, 1)) if nugget is None else _nodes(nugget[np.ix_(whole.ratios, whole.ratios)])
        parts = sum(whole.close(logs + shift) for shift in shifts) / len(shifts)
        found |= dict(zip(whole.parts, np.moveaxis(np.asarray(parts), -1, 0), strict=True))
    return found


def _nodes(covariance: np.ndarray) -> np.ndarray:
    """Points, in opposite pairs, with exactly this covariance."""
    if not covariance.any():
        return np.zeros((1, 1))
    half = qmc.MultivariateNormalQMC(np.zeros(len(covariance)), seed=0).random(
        _NUGGET_NODES * 2 ** (len(covariance) // 8)
    )
    half = np.linalg.qr(half)[0] * np.sqrt(len(half))
    return np.vstack([half, -half]) @ root(covariance).T
