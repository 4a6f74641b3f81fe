"""PyMC models of a family: its priors alone, or with the likelihood of a survey."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor import TensorVariable

from bayesgeo.covariance.family import Family
from bayesgeo.covariance.scales import Scales
from bayesgeo.covariance.terms import Terms
from bayesgeo.data.compositions import check_open
from bayesgeo.errors import InputError, listing
from bayesgeo.graph.settings import double_precision, users_precision
from bayesgeo.inference.density import Density
from bayesgeo.inference.precision import keep_types_in_transforms
from bayesgeo.likelihood.complete_table import CompleteTable
from bayesgeo.likelihood.fused_op import as_data, log_likelihood
from bayesgeo.likelihood.likelihood import Likelihood
from bayesgeo.likelihood.nodes import Nodes
from bayesgeo.likelihood.solver_op import SolverLikelihood
from bayesgeo.likelihood.table_op import TableSolver, table_log_likelihood
from bayesgeo.problem.observation import censoring, priors
from bayesgeo.problem.observation.checks import check_estimable, check_revisited, check_varies, warn_of_weak_spots
from bayesgeo.problem.observation.gaussian import Gaussian, Transformed
from bayesgeo.problem.observation.observations import Observations
from bayesgeo.problem.problem import Problem
from bayesgeo.problem.scales import measure_scales

_SPARE_VALUES = 2
"""The values that must be left over, once the drift is determined, to estimate a covariance from."""


@dataclass(frozen=True, eq=False)
class Parametrisation:
    """A family with its priors scaled, and the labels of its parameters' dimensions.

    It has `observations` only if those have parameters of their own: a learned transform, a spread or gross errors.
    """

    family: Family
    scales: Scales
    variables: Sequence[str]
    axes: Sequence[str]
    censored: Sequence[int] = ()
    observations: Observations | None = None

    def __post_init__(self) -> None:
        for structure in self.family.structures:
            if structure.variables not in (None, tuple(self.variables)):
                raise InputError(
                    f"The structure {structure.name!r} is written for {listing(structure.variables or (), 20)}, but "
                    f"the variables are {listing(self.variables, 20)}. List the same variables in the same order."
                )

    @classmethod
    def of(cls, problem: Problem) -> "Parametrisation":
        """Check that the data can inform the parameters, and scale the priors to them."""
        family = problem.family
        observations = problem.observations
        check_open(observations.samples, observations.variables)
        if family.priors.estimated(problem.ndim):
            check_estimable(observations)
            observations.drift.check_determined(observations.design, observations.informs_mean, _SPARE_VALUES)
            check_varies(observations)
            check_revisited(observations, family)
            scales = measure_scales(family, observations)
        else:
            observations.drift.check_determined(observations.design, observations.informs_mean, 0)
            scales = Scales.unit(len(observations.variables), problem.ndim, has_time=family.has_time)
        warn_of_weak_spots(observations, family)
        censored = observations.censored.tolist()
        with_parameters = None if observations.is_plain else observations
        return cls(family, scales, observations.variables, observations.samples.axes, censored, with_parameters)

    @property
    def has_priors(self) -> bool:
        """Whether anything but censored values is to be estimated."""
        return self.observations is not None or bool(self.family.priors.estimated(self.scales.ndim))

    @property
    def is_fixed(self) -> bool:
        """Whether there is nothing to sample."""
        return not (self.censored or self.has_priors)

    def _dims(self, name: str) -> tuple[str, ...]:
        return priors.DIMS.get(name) or self.family.priors.dims(name)

    @cached_property
    def coords(self) -> dict[str, list[Any]]:
        """The labels along each dimension that a parameter can have."""
        coords: dict[str, list[Any]] = {
            "variate": list(self.variables),
            "variate2": list(self.variables),
            "axis": list(self.axes),
        }
        if self.family.has_time:
            coords["space_axis"] = list(self.axes[:-1])
        if self.censored:
            coords["censored"] = list(self.censored)
        return coords if self.observations is None else coords | priors.coords(self.observations)

    def labels(self, names: Sequence[str]) -> dict[str, list[list[str]]]:
        """The labels along each dimension of each parameter."""
        return {name: [list(map(str, self.coords[dim])) for dim in self._dims(name)] for name in names}

    def dataset(self, draws: Mapping[str, np.ndarray]) -> xr.Dataset:
        """Label parameters whose first dimensions are chain and draw."""
        identified = self.family.priors.identify(dict(draws), self.scales.ndim)
        result = xr.Dataset({name: (("chain", "draw", *self._dims(name)), array) for name, array in identified.items()})
        labels = {dim: self.coords.get(str(dim), np.arange(size)) for dim, size in result.sizes.items()}
        return result.assign_coords(labels)

    @double_precision()
    def prior_model(self) -> pm.Model:
        """A model with the priors, and a deterministic for each parameter to report."""
        return self._declare_priors()

    @double_precision()
    def model(self, likelihood: Likelihood) -> pm.Model:
        """A model with the priors and the data, which enter as a potential named "likelihood"."""
        return self._declare_all(likelihood)

    @users_precision()
    def users_model(self, likelihood: Likelihood) -> pm.Model:
        """The whole model for the user to sample, with random variables of PyTensor's `floatX`.

        PyMC's own samplers accept no other type. The likelihood is still evaluated in double precision.
        """
        model = self._declare_all(likelihood)
        keep_types_in_transforms(model)
        return model

    @double_precision()
    def table_model(self, table: CompleteTable, nodes: Nodes, solver: TableSolver) -> pm.Model:
        """A model with the priors and a complete table, whose gaps are further parameters that are not reported."""
        observations = table.problem.observations
        with self._declare_priors() as model:
            parameters = {str(variable.name): variable for variable in model.deterministics}
            m = self.family.parts(parameters).sum(axis=0)
            k = pt.stack(self.family.kernels(parameters, nodes.lags.constant()))
            unknowns = censoring.declare(observations, pt.constant(observations.values))[observations.censored]
            gap_variable = table.unknown_variable[table.gaps]
            if len(gap_variable):
                latent = pm.Flat("gaps_latent", shape=len(gap_variable))
                unknowns = pt.concatenate([unknowns, latent * (self.scales.sd[gap_variable] / 2)])
            geometry = [parameters[name] for name in self.terms.geometry]
            pm.Potential("likelihood", table_log_likelihood(solver, m, k, unknowns, *geometry))
        return model

    def _declare_priors(self) -> pm.Model:
        with pm.Model(coords=self.coords, model=None) as model:
            declared = self.family.priors.declare(self.scales)
            if self.observations is not None:
                declared |= priors.declare(self.observations)
            for name, value in declared.items():
                pm.Deterministic(name, value, dims=self._dims(name))
        return model

    def _declare_all(self, likelihood: Likelihood) -> pm.Model:
        observations = likelihood.problem.observations
        with self._declare_priors() as model:
            parameters = {str(variable.name): variable for variable in model.deterministics}
            m = self.family.parts(parameters).sum(axis=0)
            transformed = Transformed.of(observations, parameters, pt)
            filled = censoring.declare(observations, as_data("values", transformed.values))
            seen = Gaussian.of(observations, parameters, transformed._replace(values=filled), pt)
            of_gaussian_values = self._log_likelihood(likelihood, parameters, m, seen)
            pm.Potential("likelihood", of_gaussian_values + likelihood.log_jacobian(seen))
        return model

    def _log_likelihood(
        self, likelihood: Likelihood, parameters: dict[str, TensorVariable], m: TensorVariable, seen: Gaussian
    ) -> TensorVariable:
        """A plan in one part has its `k` in the graph. Any other solver finds `k` for itself."""
        if len(likelihood.parts) != 1:
            geometry = [parameters[name] for name in self.terms.geometry]
            data = seen.values, as_data("design", seen.design), as_data("noise", seen.noise)
            return SolverLikelihood(likelihood, self.terms).make_node(m, *data, *geometry).outputs[0]
        (part,) = likelihood.parts
        k = part.pairs.graph(lambda lags: self.family.kernels(parameters, lags))
        return log_likelihood(part.layout, m, k, self.family.parity, seen.values, seen.design, seen.noise)

    @cached_property
    def terms(self) -> Terms:
        """The family's M and `k`, as NumPy functions of the parameters."""
        return Terms(self.family, self.prior.parameters(self.prior.centre), self.scales.ndim)

    @cached_property
    def prior(self) -> Density:
        """The density of the priors alone."""
        return Density(self.prior_model())
