"""What a prediction reports: variables and their combinations, in original units."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from bayesgeo.covariance.family import Family
from bayesgeo.covariance.sills import root
from bayesgeo.covariance.structure import name_of
from bayesgeo.covariance.terms import Draw
from bayesgeo.data import learned_transform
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
        """The sum, from the values of the variables by name."""
        return np.sum([coefficient * values[name] for name, coefficient in self.terms.items()], axis=0)


def _sources_by_name(observations: Observations) -> dict[str, tuple[int, ...]]:
    """The modelled variables that each reported one needs. A part of a composition needs all its ratios."""
    composition = observations.composition
    sources: dict[str, tuple[int, ...]] = {}
    for index, name in enumerate(observations.variables):
        if composition and index in composition.ratios:
            sources[composition.parts[composition.ratios.index(index)]] = tuple(composition.ratios)
            # There is one more part than there are ratios.
            if index == composition.ratios[-1]:
                sources[composition.parts[-1]] = tuple(composition.ratios)
        else:
            sources[name] = (index,)
    return sources


def outputs(observations: Observations, combinations: Combinations | None = None) -> list[Output]:
    """The variables, with the parts of a composition in place of their ratios, and then the combinations."""
    sources = _sources_by_name(observations)
    every = [Output(name, {name: 1.0}, each) for name, each in sources.items()]
    example = f'Give a dict of dicts, such as {{"difference": {{"{every[0].name}": 1, "{every[-1].name}": -1}}}}.'
    if not isinstance(combinations, Mapping | None):
        raise InputError(f"combinations={combinations!r} cannot be used. {example}")
    for name, terms in (combinations or {}).items():
        if not isinstance(name, str) or not isinstance(terms, Mapping) or not terms:
            raise InputError(f"The combination {name!r} cannot be {terms!r}. {example}")
        if name in sources:
            raise InputError(f"A combination cannot be called {name!r}, which is a variable. Choose another name.")
        for variable in terms:
            check_choice("variable", variable, list(sources))
        coefficients = {
            variable: finite_number(f"combinations[{name!r}][{variable!r}]", coefficient)
            for variable, coefficient in terms.items()
        }
        needed = {index for variable in terms for index in sources[variable]}
        every.append(Output(name, coefficients, tuple(sorted(needed))))
    return every


def is_linear(observations: Observations, sources: Sequence[int]) -> bool:
    """Whether these modelled variables are in their original units."""
    return all(observations.transforms[index].is_linear for index in sources)


def nugget_sill(family: Family, draw: Draw, kept: np.ndarray) -> np.ndarray:
    """The covariance matrix of the nuggets that are kept."""
    sills = np.array([draw[name_of(structure, "sill")] for structure in family.structures])
    is_nugget = [structure not in family.spatial for structure in family.structures]
    return sills[kept[:-1] & is_nugget].sum(axis=0)


def original_units(
    observations: Observations,
    draw: Draw,
    group: Sequence[int],
    modelled: Sequence[np.ndarray],
    nugget: np.ndarray | None = None,
    spread: np.ndarray | None = None,
) -> dict[str, np.ndarray]:
    """Back-transform a group of modelled variables under one draw.

    The points of a block are drawn without their `nugget`, which is averaged out here, in original units. A `spread`
    has an entry for each of the group, which broadcasts against its values.
    """
    transforms = learned_transform.under(observations.transforms, draw)
    composition = observations.composition
    ratios = composition.ratios if composition else ()
    by_name = {}
    for position, (index, values) in enumerate(zip(group, modelled, strict=True)):
        if index not in ratios:
            variance = 0.0 if nugget is None else float(nugget[index, index])
            widened = variance if spread is None else variance * spread[position] ** 2
            by_name[observations.variables[index]] = transforms[index].blurred(values, widened)
    if composition and ratios[0] in group:
        if spread is not None and nugget is not None and nugget.any():
            raise InputError("Blocks of a composition cannot take a spread. Average the realisations of points.")
        log_ratios = np.stack([modelled[list(group).index(index)] for index in ratios], axis=-1)
        shifts = np.zeros((1, 1)) if nugget is None else _nodes(nugget[np.ix_(ratios, ratios)])
        parts = sum(composition.close(log_ratios + shift) for shift in shifts) / len(shifts)
        by_name.update(zip(composition.parts, np.moveaxis(np.asarray(parts), -1, 0), strict=True))
    return by_name


def _nodes(covariance: np.ndarray) -> np.ndarray:
    """Points, in opposite pairs, with exactly this covariance."""
    if not covariance.any():
        return np.zeros((1, 1))
    pairs = _NUGGET_NODES * 2 ** (len(covariance) // 8)
    normals = qmc.MultivariateNormalQMC(np.zeros(len(covariance)), seed=0).random(pairs)
    orthonormal, _ = np.linalg.qr(normals)
    half = orthonormal * np.sqrt(pairs)
    return np.vstack([half, -half]) @ root(covariance).T
