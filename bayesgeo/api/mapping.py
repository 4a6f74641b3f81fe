"""Prediction, kriging analysis and simulation from a fitted model."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, wraps
from typing import Any

import numpy as np
import xarray as xr

from bayesgeo.analysis.coregionalization import Coregionalization, terms_of
from bayesgeo.analysis.factors import principal_factors
from bayesgeo.api import lazy
from bayesgeo.api.description import ModelDescription, problem_of, specification_of
from bayesgeo.covariance.factorisation import Factors
from bayesgeo.covariance.terms import Draw, Terms, draws_of
from bayesgeo.data.samples import Samples, table_of
from bayesgeo.data.targets import Targets, TargetsLike
from bayesgeo.errors import InputError, whole_number
from bayesgeo.inference.diagnostics import Diagnostics
from bayesgeo.kriging import accuracy, maps, neighbourhoods, predictions, simulation, weighted_factors
from bayesgeo.kriging.accuracy import MeasuredErrors
from bayesgeo.kriging.cokriging import Cokriging
from bayesgeo.kriging.neighbourhoods import Moving, NeighbourhoodLike
from bayesgeo.kriging.outputs import Combinations
from bayesgeo.kriging.posterior import Posterior
from bayesgeo.kriging.probabilities import probabilities
from bayesgeo.kriging.thinning import MOVING_DRAWS, SPREAD_DRAWS, balanced_order, default_sizes
from bayesgeo.kriging.weights import weights
from bayesgeo.kriging.zones import zones
from bayesgeo.problem.observation import priors
from bayesgeo.problem.observation.choices import NEW_FIT, Choices
from bayesgeo.problem.problem import Problem
from bayesgeo.problem.specification import with_time_of


def draws_in(idata: xr.DataTree) -> list[Draw]:
    """The posterior draws of everything but the drift, which each system estimates for itself."""
    return draws_of(idata["posterior"].to_dataset().drop_dims("coefficient", errors="ignore"))


def _factors(cokriging: Cokriging, normed: bool | str, varimax: int | None) -> Factors:
    sills = np.array([cokriging.terms.family.factorisation.sills(draw) for draw in cokriging.draws])
    return principal_factors(sills, normed=normed, varimax=varimax)


def _lazy_with_a_client[**P](method: Callable[P, xr.Dataset]) -> Callable[P, xr.Dataset]:
    """Given a `client`, hand each strip of the grid to the same method of a fit that holds only the posterior."""

    @wraps(method)
    def dispatch(*arguments: P.args, **keywords: P.kwargs) -> xr.Dataset:
        client = keywords.pop("client", None)
        if client is None:
            return method(*arguments, **keywords)
        options = inspect.signature(method).bind(*arguments, **keywords).arguments
        options["progress"] = False
        fit = options.pop("self")
        targets = options.pop("targets")
        only_posterior = xr.DataTree.from_dict({"posterior": fit.idata["posterior"].to_dataset()})
        of_light_fit = getattr(replace(fit, idata=only_posterior), method.__name__)
        return lazy.maps(client, partial(of_light_fit, **options), targets)

    return dispatch


@dataclass(frozen=True, eq=False, repr=False)
class FitBase:
    """The base of `Fit`, which describes the attributes."""

    model: ModelDescription
    samples: Samples
    idata: xr.DataTree
    diagnostics: Diagnostics
    _choices: Choices = NEW_FIT

    @cached_property
    def coregionalization(self) -> Coregionalization:
        """The covariance model of each posterior draw."""
        posterior = self.idata["posterior"].to_dataset().drop_vars(list(priors.DIMS), errors="ignore")
        posterior = posterior.drop_dims(["coefficient", "censored", "spread_term", "value"], errors="ignore")
        example = {name: value for name, value in self._draws[0].items() if name not in priors.DIMS}
        table = table_of(self.samples)
        family = with_time_of(specification_of(self.model).family, table)
        return Coregionalization(posterior, Terms(family, example, len(table.axes)))

    @cached_property
    def _draws(self) -> list[Draw]:
        return draws_in(self.idata)

    @cached_property
    def _problem(self) -> Problem:
        return problem_of(self.model, self.samples, self._choices)

    @cached_property
    def _posterior(self) -> Posterior:
        diagnostics = self.diagnostics
        # A fit that did not measure its drift, such as one of format 1, takes it from its own likelihood.
        neighbours = diagnostics.neighbours if diagnostics.drift_error is None else diagnostics.drift_neighbours
        terms = terms_of(self.coregionalization)
        return Posterior(self._problem, terms, self._draws, neighbours, diagnostics.drift_error)

    def _systems(
        self,
        chosen: np.ndarray,
        detailed: int,
        neighbourhood: NeighbourhoodLike,
        measured: Sequence[str] = accuracy.OF_MAPS,
    ) -> Cokriging:
        """The systems of the `chosen` draws, with an empty record of the errors that are to be `measured`."""
        draws = self._problem.family.priors.unfold([self._draws[index] for index in chosen])
        errors = MeasuredErrors(*measured)
        return Cokriging(self._posterior, draws, detailed, errors, neighbourhoods.checked(neighbourhood))

    def _chosen(self, draws: int | None, neighbourhood: NeighbourhoodLike) -> tuple[np.ndarray, int]:
        """The draws to mix, and how many of them to cokrige in full."""
        if draws is None and isinstance(neighbourhoods.checked(neighbourhood), Moving):
            draws = MOVING_DRAWS
        if draws is None:
            mixed, detailed = default_sizes(len(self._draws), len(self._problem.observations), len(self.samples))
            if self._problem.observations.spread:
                # Each draw has a spread of its own at each target, so none can borrow another's variances.
                mixed = detailed = min(mixed, max(detailed, SPREAD_DRAWS))
        else:
            mixed = detailed = min(whole_number("draws", draws), len(self._draws))
        return balanced_order(self._draws, mixed), detailed

    def _targets(self, targets: TargetsLike, block: Any = None, derivative: Any = None, period: Any = None) -> Targets:
        return Targets.of(targets, table_of(self.samples), block, derivative, period=period)

    def _cokriging(self, draws: int | None = None, neighbourhood: NeighbourhoodLike = None) -> Cokriging:
        """The systems for a map, under so many draws or under the default number."""
        chosen, detailed = self._chosen(draws, neighbourhood)
        return self._systems(chosen, detailed, neighbourhood)

    @_lazy_with_a_client
    def predict(
        self,
        targets: TargetsLike,
        interval: float = 0.9,
        thresholds: Mapping[str, float] | None = None,
        block: Any = None,
        neighbourhood: NeighbourhoodLike = None,
        *,
        derivative: Any = None,
        period: Any = None,
        combinations: Combinations | None = None,
        without: str | Sequence[str] | None = None,
        draws: int | None = None,
        progress: bool = True,
        client: Any = None,
    ) -> xr.Dataset:
        """Cokrige each variable under many posterior draws, and summarise the mixture.

        A prediction is for a new sample at the target, so its spread includes the nugget. A target
        on a single sample reproduces that sample's values.

        Parameters
        ----------
        targets
            A `Grid`, `Regions`, or a DataFrame with the samples' coordinate columns. Each must hold
            the covariates of the drift.
        interval
            The probability between `lower` and `upper`.
        thresholds
            A limit for some of the variables, in their own units.
        block
            Predict the average, in original units, over a block around each target. Give its size, as one
            length or one for each axis, or a `Block`, `Segment` or `Window`.
        neighbourhood
            "global", a number of nearest values or a `Moving`, or `Collocated`. By default it is global up
            to 3,000 values. Beyond that, nearby targets share a local system, which is widened until its measured
            error is small, and all share one mean. Five or more variables at the same sites stay in one system.
        derivative
            Predict the slope along this direction, a vector.
        period
            For samples with a time: predict the average over this length of time, centred on each target's. Like a
            block's, that average has no nugget.
        combinations
            Further results, each a weighted sum: ``{"thickness": {"top": 1, "bottom": -1}}``.
        without
            Structures to filter out, by name, and perhaps "mean". That is done on the transformed scale.
        draws
            How many posterior draws to cokrige in full. By default up to 256 are mixed, and with more
            than 300 values most of them borrow the kriging variance of others.
        progress
            Whether to show a progress bar on a terminal or in a notebook.
        client
            With a `distributed.Client`, a grid's maps come back as Dask arrays. `.to_zarr(path)` then streams them.

        Returns
        -------
        xarray.Dataset
            `mean`, `sd`, `median`, `lower` and `upper` in original units; `parameter_share`, the
            part of the variance (on the transformed scale) that is disagreement between the
            draws' predictions; and with thresholds `exceedance`, which is NaN for a variable that
            has none. The dimensions are (variate, point), (variate, region), or variate and
            the grid's axes, y before x. The attributes hold the measured errors of any approximation:
            `neighbourhood_error` in kriging sds, `variance_error` as a fraction of the sd, and `drift_error` in sds of
            the drift that local systems share. A large map, or one of many variables, also has a `solver_error` in
            kriging sds.

        Examples
        --------
        >>> import pandas as pd
        >>> import bayesgeo as bg
        >>> samples = bg.datasets.meuse(["zinc"])
        >>> fit = bg.LMC([bg.Nugget(sill=0.05), bg.Spherical(sill=0.59, range=900)], transform="log").fit(samples)
        >>> places = pd.DataFrame({"x": [179500, 180500], "y": [331000, 332500]})
        >>> result = fit.predict(places, thresholds={"zinc": 500}).sel(variate="zinc")
        >>> result["median"].round().values
        array([346., 815.])
        >>> result["exceedance"].round(2).values
        array([0.21, 0.91])

        A grid gives maps, here of the averages over blocks of 500 m by 500 m.

        >>> maps = fit.predict(bg.Grid.around(samples, 500), block=500)
        >>> maps["mean"].dims
        ('variate', 'y', 'x')
        """
        cokriging = self._cokriging(draws, neighbourhood)
        checked_targets = self._targets(targets, block, derivative, period)
        result = predictions.predict(cokriging, checked_targets, interval, thresholds, combinations, without, progress)
        return cokriging.errors.attach(result)

    @_lazy_with_a_client
    def probabilities(
        self,
        targets: TargetsLike,
        *,
        block: Any = None,
        period: Any = None,
        neighbourhood: NeighbourhoodLike = None,
        draws: int | None = None,
        progress: bool = True,
        client: Any = None,
    ) -> xr.Dataset:
        """Map the classes of a variable that has the transform `Indicators`.

        Parameters
        ----------
        targets
            A `Grid`, `Regions` or a DataFrame of places, as in `Fit.predict`.
        block
            The size or shape of a block to average over around each target, as in `Fit.predict`. By default, a point.
        period
            For samples with a time: the length of time to average over, centred on each target's.
        neighbourhood
            Which data each target uses: "global", a number of nearest values, `Moving` or `Collocated`. See
            `Fit.predict`.
        draws
            How many posterior draws to cokrige in full. The default is that of `Fit.predict`.
        progress
            Whether to show a progress bar on a terminal or in a notebook.
        client
            With a `distributed.Client`, a grid's maps come back as Dask arrays, as in `Fit.predict`.

        Returns
        -------
        xarray.Dataset
            Along `category` and then the targets' dimensions: each one's `probability`, which add up to one, and
            `at_least`, the chance of it or a later one. For a block these are expected proportions. `most_likely` is a
            position along `category`.
        """
        cokriging = self._cokriging(draws, neighbourhood)
        return cokriging.errors.attach(probabilities(cokriging, self._targets(targets, block, period=period), progress))

    def simulate(
        self,
        targets: TargetsLike,
        draws: int = 100,
        seed: int | None = None,
        *,
        block: Any = None,
        derivative: Any = None,
        period: Any = None,
        neighbourhood: NeighbourhoodLike = None,
        without: str | Sequence[str] | None = None,
        components: bool = False,
        conditional: bool = True,
        progress: bool = True,
    ) -> xr.DataArray:
        """Draw realisations of all variables at all targets together, each under its own posterior draw.

        `bayesgeo.realisations` answers questions from them.

        Parameters
        ----------
        targets
            A `Grid`, `Regions` or a DataFrame of places, as in `Fit.predict`.
        draws
            The number of realisations. If the posterior has fewer draws, they are used in turn.
        seed
            Makes the result repeatable.
        block
            The size or shape of a block to average over around each target, as in `Fit.predict`. By default, a point.
        derivative
            A direction, as a vector, along which to take the slope in place of the value.
        period
            For samples with a time: the length of time to average over, centred on each target's.
        neighbourhood
            Which data each target uses: "global", a number of nearest values, `Moving` or `Collocated`. See
            `Fit.predict`.
        without
            Structures to filter out, by name, and perhaps "mean". That is done on the transformed scale.
        components
            Return each structure's component and the mean, on the transformed scale, along `structure`.
        conditional
            If False, the fields have the posterior's parameters but do not honour the data.
        progress
            Whether to show a progress bar on a terminal or in a notebook.

        Returns
        -------
        xarray.DataArray
            In original units, with the dimensions (draw, variate) and then the targets'. A variable of classes
            holds their positions, and `posterior_draw` counts along the chains. The attribute `variogram_error` says
            how far the fields' variogram lies from the model's, as a fraction of a structure's sill. A very smooth
            field can also have a `spread_error`: the fraction by which the realisations spread too widely.

        Examples
        --------
        >>> import bayesgeo as bg
        >>> samples = bg.datasets.meuse(["zinc"])
        >>> fit = bg.LMC([bg.Nugget(sill=0.05), bg.Spherical(sill=0.59, range=900)], transform="log").fit(samples)
        >>> fields = fit.simulate(bg.Grid.around(samples, 500), draws=20, seed=1)
        >>> dict(fields.sizes)
        {'draw': 20, 'variate': 1, 'y': 10, 'x': 7}
        """
        request = simulation.Request(draws=draws, seed=seed, components=components, without=without, progress=progress)
        for_parameters, _ = request.streams()
        chosen = for_parameters.permutation(len(self._draws))[:draws]
        cokriging = self._systems(chosen, detailed=0, neighbourhood=neighbourhood, measured=accuracy.OF_SIMULATIONS)
        unconditional_drift = None if conditional else simulation.posterior_coefficients(cokriging)
        checked_targets = self._targets(targets, block, derivative, period)
        result = simulation.simulate(cokriging, chosen, checked_targets, request, unconditional_drift)
        return cokriging.errors.attach(result)

    def weights(
        self,
        targets: TargetsLike,
        *,
        block: Any = None,
        derivative: Any = None,
        period: Any = None,
        neighbourhood: NeighbourhoodLike = None,
        without: str | Sequence[str] | None = None,
        draws: int | None = None,
    ) -> xr.Dataset:
        """Return the cokriging weights, averaged over posterior draws.

        Parameters
        ----------
        targets
            A `Grid`, `Regions` or a DataFrame of places, as in `Fit.predict`.
        block
            The size or shape of a block to average over around each target, as in `Fit.predict`. By default, a point.
        derivative
            A direction, as a vector, along which to take the slope in place of the value.
        period
            For samples with a time: the length of time to average over, centred on each target's.
        neighbourhood
            Which data each target uses: "global", a number of nearest values, `Moving` or `Collocated`. See
            `Fit.predict`.
        without
            Structures to filter out, by name, and perhaps "mean". That is done on the transformed scale.
        draws
            How many posterior draws to cokrige in full. The default is that of `Fit.predict`.

        Returns
        -------
        xarray.Dataset
            On the transformed scale, an estimate is `constant` plus the sum over `observation` of `weight` times the
            value. `measured` and `row` say which value that is. Only known means give a constant. Two fields judge the
            neighbourhood, unless a structure is unbounded. `slope` is that of the truth on the estimate, ideally 1.
            `weight_of_mean` is what simple cokriging gives the variable's mean, ideally 0. `weight` has the dimensions
            (variate, observation) and then the targets'. The others lack `observation`.
        """
        checked_targets = self._targets(targets, block, derivative, period)
        cokriging = self._cokriging(draws, neighbourhood)
        return cokriging.errors.attach(weights(cokriging, checked_targets, without))

    @_lazy_with_a_client
    def components(
        self,
        targets: TargetsLike,
        *,
        block: Any = None,
        derivative: Any = None,
        period: Any = None,
        neighbourhood: NeighbourhoodLike = None,
        draws: int | None = None,
        progress: bool = True,
        client: Any = None,
    ) -> xr.Dataset:
        """Split each variable into one component for each structure, and its mean.

        This is kriging analysis, or factorial kriging. It uses the same posterior draws as `predict`.

        Parameters
        ----------
        targets
            A `Grid`, `Regions` or a DataFrame of places, as in `Fit.predict`.
        block
            The size or shape of a block to average over around each target, as in `Fit.predict`. By default, a point.
        derivative
            A direction, as a vector, along which to take the slope in place of the value.
        period
            For samples with a time: the length of time to average over, centred on each target's.
        neighbourhood
            Which data each target uses: "global", a number of nearest values, `Moving` or `Collocated`. See
            `Fit.predict`.
        draws
            How many posterior draws to cokrige in full. The default is that of `Fit.predict`.
        progress
            Whether to show a progress bar on a terminal or in a notebook.
        client
            With a `distributed.Client`, a grid's maps come back as Dask arrays, as in `Fit.predict`.

        Returns
        -------
        xarray.Dataset
            `mean` and `sd` on the transformed scale, with the dimensions (variate, structure) and
            then the targets'. The structures end with "mean", and `mean` adds up over them to the
            predictive mean on that scale. No data can part a `Power` component from the mean, so it
            includes the mean, and "mean" is then zero.

        Examples
        --------
        Away from the samples the nugget's component is zero. The other two add up to the kriged log of zinc.

        >>> import pandas as pd
        >>> import bayesgeo as bg
        >>> samples = bg.datasets.meuse(["zinc"])
        >>> fit = bg.LMC([bg.Nugget(sill=0.05), bg.Spherical(sill=0.59, range=900)], transform="log").fit(samples)
        >>> parts = fit.components(pd.DataFrame({"x": [179500], "y": [331000]}))
        >>> parts["mean"].squeeze().to_series().round(2).to_dict()
        {'nugget': 0.0, 'spherical': -0.21, 'mean': 6.05}
        """
        checked_targets = self._targets(targets, block, derivative, period)
        cokriging = self._cokriging(draws, neighbourhood)
        return cokriging.errors.attach(maps.components(cokriging, checked_targets, progress))

    @_lazy_with_a_client
    def factors(
        self,
        targets: TargetsLike,
        *,
        normed: bool | str = "total",
        varimax: int | None = None,
        of: xr.Dataset | None = None,
        block: Any = None,
        period: Any = None,
        neighbourhood: NeighbourhoodLike = None,
        draws: int | None = None,
        progress: bool = True,
        client: Any = None,
    ) -> xr.Dataset:
        """Cokrige the principal components of each structure, scaled to unit variance.

        Parameters
        ----------
        targets
            A `Grid`, `Regions` or a DataFrame of places, as in `Fit.predict`.
        normed
            How the variables are standardised first: "total", True or False. See
            `Coregionalization.principal_components`.
        varimax
            Rotate so many leading factors, so that each variable loads on as few of them as it can.
        of
            To map other factors, the result of `Coregionalization.canonical`, `Coregionalization.redundancy`,
            `Coregionalization.diagonalisation` or `Coregionalization.autocorrelation_factors`. The maps then have that
            result's dimensions, and only `mean` and `sd`.
        block
            The size or shape of a block to average over around each target, as in `Fit.predict`. By default, a point.
        period
            For samples with a time: the length of time to average over, centred on each target's.
        neighbourhood
            Which data each target uses: "global", a number of nearest values, `Moving` or `Collocated`. See
            `Fit.predict`.
        draws
            How many posterior draws to cokrige in full. The default is that of `Fit.predict`.
        progress
            Whether to show a progress bar on a terminal or in a notebook.
        client
            With a `distributed.Client`, a grid's maps come back as Dask arrays, as in `Fit.predict`.

        Returns
        -------
        xarray.Dataset
            `mean` and `sd` with the dimensions (structure, factor) and then the targets'. Also the
            posterior means of `loading` (structure, variate, factor), in transformed units, and of
            `explained` (structure, factor), the fraction of the structure's variance. A factor beyond
            a structure's rank explains nothing, and has mean 0 and sd 1. The factors of a BMC come
            in pairs, along a further dimension `member`: X and Y.

        Examples
        --------
        >>> import bayesgeo as bg
        >>> nugget = bg.Nugget(sill=[[0.05, 0.04], [0.04, 0.05]])
        >>> spherical = bg.Spherical(sill=[[0.5, 0.5], [0.5, 0.6]], range=900)
        >>> samples = bg.datasets.meuse(["lead", "zinc"])
        >>> fit = bg.LMC([nugget, spherical], transform="log").fit(samples)
        >>> maps = fit.factors(bg.Grid.around(samples, 500))
        >>> maps["mean"].dims
        ('structure', 'factor', 'y', 'x')
        >>> maps["explained"].sel(structure="spherical").round(2).values
        array([0.96, 0.04])
        """
        chosen, detailed = self._chosen(draws, neighbourhood)
        cokriging = self._systems(chosen, detailed, neighbourhood)
        checked_targets = self._targets(targets, block, period=period)
        if of is None:
            result = maps.factors(cokriging, checked_targets, _factors(cokriging, normed, varimax), progress)
        elif varimax is not None or normed != "total":
            raise InputError("normed and varimax apply to principal components. Leave them out, or leave out of.")
        else:
            weight = weighted_factors.weights_in(of, self.coregionalization.parameters)
            result = weighted_factors.cokrige(cokriging, checked_targets, weight[chosen], progress)
        return cokriging.errors.attach(result)

    def clusters(
        self,
        targets: TargetsLike,
        number: int,
        structures: str | Sequence[str] | None = None,
        *,
        normed: bool | str = "total",
        draws: int | None = None,
        progress: bool = True,
    ) -> xr.Dataset:
        """Divide the targets, or the samples themselves, into a `number` of zones by k-means on the kriged factors.

        Each factor is weighted by the root of the fraction of its structure that it explains.

        Parameters
        ----------
        targets
            A `Grid`, `Regions` or a DataFrame of places, as in `Fit.predict`.
        number
            How many zones to make.
        structures
            The structures whose factors are used, by name. By default, all but the nugget.
        normed
            How the variables are standardised first, as in `factors`.
        draws
            How many posterior draws to cokrige in full. The default is that of `Fit.predict`.
        progress
            Whether to show a progress bar on a terminal or in a notebook.

        Returns
        -------
        xarray.Dataset
            Each target's `zone`, from 1 up, and along `cluster` its `membership`: the fraction of posterior draws whose
            kriged factors lie nearest to that cluster's centre. `zone` has the targets' dimensions, and `membership`
            has `cluster` before them.
        """
        cokriging = self._cokriging(draws)
        factors = _factors(cokriging, normed, None)
        result = zones(cokriging, self._targets(targets), factors, number, structures, progress)
        return cokriging.errors.attach(result)
