"""The search for the LMC that fits the values of lag classes best.

The geometry (ranges, anisotropies and shapes) is searched for in the coordinates of its priors, which keep it within
their bounds. At each point of that search, `SillFit` finds the best sills.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.optimize import approx_fprime, minimize

from bayesgeo.analysis.goulard_voltz import SillFit
from bayesgeo.analysis.matrices import diagonals
from bayesgeo.covariance import patterns, sill_priors
from bayesgeo.covariance.family import Family
from bayesgeo.covariance.lags import Lags
from bayesgeo.covariance.patterns import Rules
from bayesgeo.covariance.sills import repaired
from bayesgeo.covariance.sites import Pairs
from bayesgeo.covariance.structure import kernel_of, label_of, name_of
from bayesgeo.covariance.terms import Terms
from bayesgeo.errors import InputError, count, listing
from bayesgeo.inference.density import Density
from bayesgeo.inference.pymc_model import Parametrisation
from bayesgeo.problem.observation.observations import Observations
from bayesgeo.problem.scales import measure_scales

LONGEST_RANGE = 10
"""No range goes much beyond so many times the longest lag, where its structure is a straight line."""

_TRIALS = 60
_STARTS = 5
"""So many random geometries are tried, and a search starts from so many of the best."""

_LIMIT = 4.0
"""How far the search goes in the coordinates of the priors, in which most have a deviation of about 1."""


class TooFewClassesError(InputError):
    """The variograms have too few values to determine the model."""


class ClassValues(NamedTuple):
    """An experimental variogram, as least squares sees it.

    Attributes
    ----------
    gamma, weight, distance
        (classes, variables, variables), with zeros where there are no pairs.
    lags
        (classes, variables, variables, lags, axes): the lags over which a model is averaged for each value.
    """

    gamma: np.ndarray
    weight: np.ndarray
    distance: np.ndarray
    lags: np.ndarray


class VariogramFit:
    """An LMC and its samples, ready to be fitted to lag classes. If `normed`, misfits are in standard deviations."""

    def __init__(self, family: Family, observations: Observations, *, normed: bool) -> None:
        self.family = family
        self._observations = observations
        self.scales = measure_scales(family, observations)
        size = len(observations.variables)
        self._sill_unit = np.outer(self.scales.sd, self.scales.sd) if normed else np.ones((size, size))

        self._is_estimated = np.array([not isinstance(structure.sill, tuple) for structure in family.structures])
        self._given_sills = np.tile(np.eye(size), (len(family.structures), 1, 1))
        free_entries = []
        self._ranks = []
        for index, structure in enumerate(family.structures):
            if self._is_estimated[index]:
                entries = sill_priors.free_entries(structure, size, family.rules)
                free_entries.append(patterns.block_mask(entries, label_of(structure, "sill")))
                self._ranks.append(structure.rank or size)
            else:
                self._given_sills[index] = repaired(structure.sill)
        self._free = np.reshape(free_entries, (-1, size, size))

        self.geometry = Density(self._with_sills(self._given_sills).prior_model())
        self._terms = Terms(family, self.geometry.parameters(self.geometry.centre), self.scales.ndim)

    def solve(self, classes: ClassValues) -> tuple[xr.Dataset, float]:
        """The best parameters, as a posterior of one draw, and their criterion."""
        self._check_coverage(classes.weight)
        objective = _Objective(self, classes._replace(gamma=self._net_of_errors(classes.gamma)))
        point = _search(objective, self.geometry.centre)
        sill_fit, basis = objective.sill_fit(point)
        estimates = sill_fit.solve(basis)

        # Rounding could leave a variance of zero beside a cross sill that is not.
        contribution = diagonals(estimates) * diagonals(basis).sum(axis=1)
        is_present = contribution > 1e-14 * np.abs(diagonals(objective.gamma)).sum(axis=0)
        sills = self._given_sills.copy()
        sills[self._is_estimated] = estimates * self._sill_unit * is_present[:, None] * is_present[:, :, None]

        fitted = self._with_sills(sills)
        posterior = fitted.dataset(Density(fitted.prior_model()).parameters(point[None, None]))
        return posterior, sill_fit.criterion(basis, estimates)

    def sill_fit(
        self, point: np.ndarray, gamma: np.ndarray, weight: np.ndarray, pairs: Pairs
    ) -> tuple[SillFit, np.ndarray]:
        """At one geometry: the problem that the fixed sills leave for the others, and their unit variograms."""
        kernels = self._terms.kernels(self.geometry.parameters(point), pairs)
        class_means = kernels.reshape(len(kernels), *gamma.shape, -1).mean(axis=-1)
        # The kernel of an unbounded structure is minus its variogram.
        at_zero = np.array([kernel_of(structure).is_bounded for structure in self.family.structures])
        basis = at_zero[:, None, None, None] - class_means

        is_fixed = ~self._is_estimated
        of_fixed_sills = (basis[is_fixed] * self._given_sills[is_fixed, None]).sum(axis=0) / self._sill_unit
        return SillFit(gamma - of_fixed_sills, weight, self._free, self._ranks), basis[self._is_estimated]

    def _net_of_errors(self, gamma: np.ndarray) -> np.ndarray:
        """Take each variable's mean variance of measurement error from its variogram, and norm the result."""
        variable = self._observations.variable
        error_variance = np.bincount(variable, self._observations.noise) / np.bincount(variable)
        return (gamma - np.diag(error_variance)) / self._sill_unit

    def _with_sills(self, sills: np.ndarray) -> Parametrisation:
        """The model with all its sills fixed, which leaves its geometry."""
        structures = [
            replace(structure, sill=sill, rank=None)
            for structure, sill in zip(self.family.structures, sills, strict=True)
        ]
        family = replace(self.family, structures=structures, rules=Rules())
        return Parametrisation(family, self.scales, self._observations.variables, self._observations.samples.axes)

    def _check_coverage(self, weight: np.ndarray) -> None:
        """Refuse variograms that have fewer values than there are parameters."""
        names = self._observations.variables
        available = (weight > 0).sum(axis=0)
        needed = self._free.sum(axis=0)
        if (available < needed).any():
            row, column = np.argwhere(available < needed)[0]
            raise TooFewClassesError(
                f"The variogram of {listing(dict.fromkeys((names[row], names[column])))} has pairs in only "
                f"{count(available[row, column], 'lag class')}, too few for {count(needed[row, column], 'sill')}. "
                'A cross-variogram needs sites with both variables. Use more classes, or method="nuts", which needs '
                "no common site."
            )
        if np.tril(available - needed).sum() < len(self.geometry.centre):
            raise TooFewClassesError(
                "The variograms have fewer values than the model has sills and ranges. Use more lag classes."
            )


class _Objective:
    """The criterion on one set of lag classes, as a function of the geometry."""

    def __init__(self, fit: VariogramFit, classes: ClassValues) -> None:
        self.gamma = classes.gamma
        self._fit = fit
        self._weight = classes.weight
        self._longest_range = LONGEST_RANGE * classes.distance.max()
        lags = Lags.of(classes.lags.reshape(-1, classes.lags.shape[-1]))
        # Replicates are different samples, and so differ by the nugget.
        self._pairs = Pairs(lags._replace(apart=np.ones_like(lags.apart)))

    def sill_fit(self, point: np.ndarray) -> tuple[SillFit, np.ndarray]:
        return self._fit.sill_fit(point, self.gamma, self._weight, self._pairs)

    def penalty(self, point: np.ndarray) -> float:
        """What holds back the ranges that have no prior of the user's. It is zero up to `LONGEST_RANGE`."""
        draw = self._fit.geometry.parameters(point)
        unlimited = [structure for structure in self._fit.family.ranged if structure.range in (None, "free")]
        ranges = np.array([draw[name_of(structure, "range")] for structure in unlimited])
        log_excess = np.maximum(np.log(ranges / self._longest_range), 0)
        return float((log_excess**2).sum())

    def rough_value(self, point: np.ndarray) -> float:
        """A quick value by which to rank trials."""
        sill_fit, basis = self.sill_fit(point)
        sills = sill_fit.solve(basis, tolerance=1e-4)
        return sill_fit.criterion(basis, sills) * (1 + self.penalty(point))

    def value_and_gradient(self, point: np.ndarray, unit: float) -> tuple[float, np.ndarray]:
        """The criterion in some `unit`, with the penalty. The best sills add no slope, so they are held for that."""
        sill_fit, basis = self.sill_fit(point)
        sills = sill_fit.solve(basis, tolerance=1e-8)

        def with_sills_held(moved: np.ndarray) -> float:
            moved_fit, moved_basis = self.sill_fit(moved)
            return moved_fit.criterion(moved_basis, sills) / unit + self.penalty(moved)

        return with_sills_held(point), approx_fprime(point, with_sills_held, 1e-7)


def _search(objective: _Objective, centre: np.ndarray) -> np.ndarray:
    """The geometry with the least criterion, searched for from the priors' centre and from the best of many trials."""
    if not len(centre):
        return centre
    scatter = np.random.default_rng(0).normal(size=(_TRIALS, len(centre)))
    trials = (centre + 1.3 * scatter).clip(-_LIMIT, _LIMIT)
    values = np.array([objective.rough_value(point) for point in trials])
    unit = max(values.min(), 1e-12 * values.max()) or 1

    starts = [centre, *trials[values.argsort()[:_STARTS]]]
    results = [
        minimize(
            objective.value_and_gradient,
            start,
            args=(unit,),
            method="L-BFGS-B",
            jac=True,
            bounds=[(-_LIMIT, _LIMIT)] * len(centre),
            options={"maxiter": 60, "ftol": 1e-7},
        )
        for start in starts
    ]
    return min(results, key=lambda result: result.fun).x
