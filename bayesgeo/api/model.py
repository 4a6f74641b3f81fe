"""What every model can do: be fitted, be simulated, and give its PyMC graph."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import pymc as pm
import xarray as xr

from bayesgeo.analysis.coregionalization import Coregionalization
from bayesgeo.analysis.least_squares import LeastSquares
from bayesgeo.api import fitting, prior_predictive
from bayesgeo.api.description import ModelDescription, problem_of, specification_of, suited_to
from bayesgeo.api.fit import Fit
from bayesgeo.covariance.scales import Scales
from bayesgeo.covariance.terms import Terms, draws_of
from bayesgeo.data import columns
from bayesgeo.data.samples import Samples, table_of
from bayesgeo.data.targets import Targets, TargetsLike
from bayesgeo.errors import InputError, check_choice, listing
from bayesgeo.inference import start
from bayesgeo.inference.options import Options
from bayesgeo.inference.pymc_model import Parametrisation
from bayesgeo.kriging.simulation import Request


@dataclass(frozen=True, repr=False)
class Model(ModelDescription):
    """What the model families can do. See `LMC` for the arguments."""

    def fit(
        self,
        samples: Samples,
        *,
        seed: int | None = Options.seed,
        method: str | LeastSquares = Options.method,
        solver: str = Options.solver,
        neighbours: int | None = Options.neighbours,
        draws: int | None = Options.draws,
        max_draws: int = Options.max_draws,
        tune: int = Options.tune,
        chains: int = Options.chains,
        target_accept: float | None = Options.target_accept,
        progress: bool = Options.progress,
        client: Any = None,
    ) -> Fit:
        """Sample the posterior of the covariance parameters.

        Sampling goes on until every parameter has R-hat <= 1.01 and a bulk effective sample size
        of 400. Anything that makes the result unreliable raises a `ReliabilityWarning`, and stays
        in `Fit.diagnostics`. Ctrl-C keeps the draws so far. A model with nothing to estimate fits
        at once, with one draw: classical cokriging. A fit that is expected to take over half an hour warns of that
        before it starts.

        Parameters
        ----------
        samples
            The data.
        seed
            Makes the fit repeatable on one machine.
        method
            "nuts", or "laplace" for a checked normal approximation, which suits large surveys. These give one draw:
            "map", the posterior's mode; and "wls" or a `LeastSquares`, the classical fit to variograms.
        solver
            "exact", "vecchia", or "auto" for the cheapest whose measured error is small. That may be a diagonal
            stand-in, on which only NUTS moves.
        neighbours
            The sites on which Vecchia conditions each block. By default 30, and more if needed.
        draws
            A fixed number of draws in each chain, in place of sampling until convergence. "laplace" has one chain.
        max_draws
            The most draws in each chain when sampling until convergence.
        tune, chains, target_accept
            Warm-up draws in each chain, the number of chains, and NUTS's acceptance rate. A higher rate takes
            smaller steps. Left out, it is chosen to suit the model, and raised for a new run if the sampler diverges.
        progress
            Whether to show progress bars on a terminal or in a notebook.
        client
            A `distributed.Client` that runs the chains. The draws are the same as without it.

        Returns
        -------
        Fit
            The model with its samples and its posterior, from which to predict, simulate and validate. Print it to see
            how the fit went.

        Examples
        --------
        This model has every sill and range fixed. Leave any of them out, and it is estimated.

        >>> import bayesgeo as bg
        >>> samples = bg.datasets.meuse(["zinc"])
        >>> model = bg.LMC([bg.Nugget(sill=0.05), bg.Spherical(sill=0.59, range=900)], transform="log")
        >>> fit = model.fit(samples, seed=1)
        >>> fit.diagnostics.draws, fit.diagnostics.problems
        (1, [])
        """
        settings = fitting.Settings.of(
            seed=seed,
            method=method,
            solver=solver,
            neighbours=neighbours,
            draws=draws,
            max_draws=max_draws,
            tune=tune,
            chains=chains,
            target_accept=target_accept,
            progress=progress,
        )
        idata, diagnostics = fitting.fit(problem_of(self, samples), settings, client)
        return Fit(suited_to(self, samples), samples, idata, diagnostics)

    def to_pymc(self, samples: Samples, *, solver: str = "auto", neighbours: int | None = None) -> pm.Model:
        """Return an ordinary PyMC model, to sample or extend.

        Parameters
        ----------
        samples
            The data.
        solver
            "exact", "vecchia" or "auto", as in `fit`.
        neighbours
            The sites on which Vecchia conditions each block, as in `fit`.

        Returns
        -------
        pymc.Model
            Each parameter is a deterministic under its name in the posterior, such as ``model["long_range"]``. The data
            enter as the potential ``model["likelihood"]``, the density of the transformed values with their means
            integrated out.

        Examples
        --------
        >>> with LMC().to_pymc(samples) as model:  # doctest: +SKIP
        ...     pm.LogNormal("earlier_survey", pm.math.log(model["long_range"]), 0.2, observed=1.5)
        ...     trace = pm.sample(nuts_sampler="nutpie")
        """
        options = Options(solver=solver, neighbours=neighbours)
        problem = problem_of(self, samples)
        parametrisation = Parametrisation.of(problem)
        return parametrisation.users_model(start.settled_likelihood(parametrisation, problem, options))

    def simulate(
        self,
        targets: TargetsLike,
        samples: Samples | None = None,
        *,
        variables: str | Sequence[str] | None = None,
        draws: int = 100,
        seed: int | None = None,
        block: Any = None,
        derivative: Any = None,
        period: Any = None,
        time: str | None = None,
        components: bool = False,
        progress: bool = True,
    ) -> xr.DataArray:
        """Draw from the prior predictive distribution: parameters from their priors, and then a field.

        Parameters
        ----------
        targets
            A `Grid`, `Regions` or a DataFrame of places, as in `Fit.predict`.
        samples
            Data to which the default priors are scaled, and whose least-squares drift stands in for the
            flat prior of the means. The realisations do not honour them.
        variables
            For a fully fixed model, the variables' names will do in place of samples. Every column of the
            targets is then a coordinate, and a mean that is not known is zero.
        draws
            The number of realisations.
        seed
            A whole number that makes the result repeatable.
        block
            The size or shape of a block to average over around each target, as in `Fit.predict`. By default, a point.
        derivative
            A direction, as a vector, along which to take the slope in place of the value.
        period
            For samples with a time: the length of time to average over, centred on each target's.
        time
            With `variables`, the column of the targets that is time.
        components
            Return each structure's component and the mean, on the transformed scale, along `structure`.
        progress
            Whether to show a progress bar on a terminal or in a notebook.

        Returns
        -------
        xarray.DataArray
            As from `Fit.simulate`: in original units, with the dimensions (draw, variate) and then the targets'.

        Examples
        --------
        >>> import bayesgeo as bg
        >>> model = bg.LMC([bg.Spherical(sill=1.0, range=30)])
        >>> fields = model.simulate(bg.Grid(x=range(0, 100, 10), y=range(0, 50, 10)), variables="pH", draws=3, seed=1)
        >>> dict(fields.sizes)
        {'draw': 3, 'variate': 1, 'y': 5, 'x': 10}
        """
        request = Request(draws=draws, seed=seed, components=components, without=None, progress=progress)
        if (samples is None) == (variables is None):
            raise InputError("Give either samples, to scale the priors to, or the variables of a fully fixed model.")
        model = self
        if samples is None:
            names = columns.names("variables", variables)
            sums = specification_of(self).sums
            samples, mean = prior_predictive.stand_in(targets, names, self.mean, self.transform, sums, time)
            if self.spread:
                raise InputError("This model takes its spread from data. Give samples in place of variables.")
            # Gross errors are no part of a realisation.
            model = replace(self, mean=mean, robust=False)
            # This refuses a model that leaves anything to be estimated.
            model.coregionalization(problem_of(model, samples).observations.variables, len(samples.coords))
        problem = problem_of(model, samples)
        checked_targets = Targets.of(targets, table_of(samples), block, derivative, period=period, anywhere=True)
        return prior_predictive.simulate(problem, checked_targets, request)

    def coregionalization(self, variables: str | Sequence[str], ndim: int = 2) -> Coregionalization:
        """Return the covariance of a fully fixed model, for these variables and so many coordinates.

        If the model has a part in time, that is a further axis of every lag.

        Parameters
        ----------
        variables
            The variables' names, in the order of the sill matrices.
        ndim
            The number of coordinates in space: 1, 2 or 3.

        Returns
        -------
        Coregionalization
            The model as one chain of one draw, on the transformed scale.

        Examples
        --------
        >>> import bayesgeo as bg
        >>> bg.LMC([bg.Nugget(sill=0.2), bg.Spherical(sill=0.8, range=100)]).coregionalization("pH")
        Coregionalization of pH: nugget, spherical; 1 draw
        """
        names = columns.names("variables", variables)
        family = specification_of(self).constrained_family(names)
        check_choice("number of coordinates", ndim, [1, 2, 3])
        axes = list("xyz"[:ndim])
        if family.needing_time:
            family = replace(family, pace=1.0)
            axes.append("time")
        free = family.priors.estimated(len(axes))
        if free:
            raise InputError(
                f"This model leaves {listing(free)} to be estimated. Fix them, or fit the model and use "
                "fit.coregionalization."
            )
        scales = Scales.unit(len(names), len(axes), has_time=family.has_time)
        parametrisation = Parametrisation(family, scales, names, axes)
        posterior = start.fixed_posterior(parametrisation)
        return Coregionalization(posterior, Terms(family, draws_of(posterior)[0], len(axes)))
