"""A fitted model."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesgeo import markup
from bayesgeo.analysis.coregionalization import Coregionalization
from bayesgeo.analysis.factors import principal_factors
from bayesgeo.analysis.lag_classes import LagClasses
from bayesgeo.covariance.family import Factors
from bayesgeo.covariance.terms import Draw, Offsets, Terms, draws_of
from bayesgeo.data.observations import IMPUTED, Observations
from bayesgeo.data.samples import Samples
from bayesgeo.data.targets import Targets, TargetsLike
from bayesgeo.errors import probability, whole_number
from bayesgeo.inference import coefficients, cross_validation, fitting, predictive_check
from bayesgeo.inference.diagnostics import Diagnostics
from bayesgeo.inference.options import Options
from bayesgeo.kriging import lazy, maps, neighbourhoods, predictions, simulation
from bayesgeo.kriging.clusters import clusters
from bayesgeo.kriging.cokriging import Cokriging
from bayesgeo.kriging.neighbourhoods import Moving, NeighbourhoodLike
from bayesgeo.kriging.outputs import Combinations
from bayesgeo.kriging.probabilities import probabilities
from bayesgeo.kriging.survey import Survey
from bayesgeo.kriging.thinning import MOVING_DRAWS, balanced_order, default_sizes
from bayesgeo.model import Model


def _refitted(model: Model, snap: Any, options: Options, kept: Observations) -> list[Draw]:
    family = model._ruled(kept.variables, kept.classes)
    return _draws_in(fitting.fit(family, Survey.of(kept, family, snap), options)[0])


def _draws_in(idata: xr.DataTree) -> list[Draw]:
    return draws_of(idata["posterior"].to_dataset().drop_dims("coefficient", errors="ignore"))


def _factors(cokriging: Cokriging, normed: bool | str, varimax: int | None) -> Factors:
    sills = np.array([cokriging.terms.family.sills(draw) for draw in cokriging.draws])
    return principal_factors(sills, normed=normed, varimax=varimax)


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A model, its samples and its posterior. Made by a model's `fit`, or by `load`.

    Attributes
    ----------
    model, samples
        What was fitted, and to what.
    idata
        The DataTree for ArviZ. Its posterior holds `<structure>_range`, `_sill`, `_correlation`
        and any anisotropy, the `drift` coefficients, and the `imputed` values of censored data, all
        in the user's units on the transformed scale. `log_likelihood` and
        `posterior_predictive` hold each value's distribution given all the others.
    diagnostics
        Convergence, and the error of the likelihood's approximation.
    """

    model: Model
    samples: Samples
    idata: xr.DataTree
    diagnostics: Diagnostics

    @cached_property
    def coregionalization(self) -> Coregionalization:
        """The covariance model of each posterior draw."""
        posterior = self.idata["posterior"].to_dataset().drop_dims(["coefficient", "censored"], errors="ignore")
        first = {name: x for name, x in self._draws[0].items() if name != IMPUTED}
        return Coregionalization(posterior, Terms(self.model._family(), first, len(self.samples._axes)))

    @cached_property
    def _draws(self) -> list[Draw]:
        return _draws_in(self.idata)

    @cached_property
    def _survey(self) -> Survey:
        return self.model._survey(self.samples)

    def _systems(self, chosen: np.ndarray, detailed: int, neighbourhood: NeighbourhoodLike) -> Cokriging:
        terms, draws = self.coregionalization._terms, [self._draws[index] for index in chosen]
        offsets, neighbourhood = Offsets.of(terms.family, draws), neighbourhoods.checked(neighbourhood)
        draws = list(terms.family.unfold(draws))
        return Cokriging(self._survey, terms, draws, detailed, self.diagnostics.neighbours, offsets, neighbourhood)

    def _cokriging(self, draws: int | None, neighbourhood: NeighbourhoodLike = None) -> Cokriging:
        mixed, detailed = default_sizes(len(self._draws), len(self._survey.observations), len(self.samples))
        if draws is None and isinstance(neighbourhoods.checked(neighbourhood), Moving):
            draws = MOVING_DRAWS
        if draws is not None:
            mixed = detailed = min(whole_number("draws", draws), len(self._draws))
        return self._systems(balanced_order(self._draws, mixed), detailed, neighbourhood)

    def _lazily(self, client: Any, method: Any, targets: TargetsLike, **options: Any) -> xr.Dataset:
        light = replace(self, idata=xr.DataTree.from_dict({"posterior": self.idata["posterior"].to_dataset()}))
        return lazy.maps(client, partial(method, light, **options, progress=False), targets)

    def drift(self, interval: float = 0.9) -> pd.DataFrame:
        """Summarise the posterior of each unknown mean and drift coefficient.

        The columns are `mean`, `sd`, `lower` and `upper`, on the transformed scale and for one unit of the
        covariate. A category's levels are differences from its first. `idata` holds draws, as `drift`.
        """
        return coefficients.summary(self._cokriging(None), probability("interval", interval))

    def predict(
        self,
        targets: TargetsLike,
        interval: float = 0.9,
        thresholds: Mapping[str, float] | None = None,
        block: Any = None,
        neighbourhood: NeighbourhoodLike = None,
        *,
        derivative: Any = None,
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
            to 3,000 values. Beyond that, nearby targets share a local system, and all share one mean.
        derivative
            Predict the slope along this direction, a vector.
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
            the grid's axes, y before x.

        Examples
        --------
        >>> maps = fit.predict(grid, thresholds={"Cd": 0.8})  # doctest: +SKIP
        >>> maps["exceedance"].sel(variate="Cd")  # doctest: +SKIP
        """
        if client is not None:
            return self._lazily(
                client,
                Fit.predict,
                targets,
                interval=interval,
                thresholds=thresholds,
                block=block,
                neighbourhood=neighbourhood,
                derivative=derivative,
                combinations=combinations,
                without=without,
                draws=draws,
            )
        cokriging, located = self._cokriging(draws, neighbourhood), Targets.of(targets, self.samples, block, derivative)
        return predictions.predict(cokriging, located, interval, thresholds, combinations, without, progress)

    def probabilities(
        self,
        targets: TargetsLike,
        *,
        block: Any = None,
        neighbourhood: NeighbourhoodLike = None,
        draws: int | None = None,
        progress: bool = True,
        client: Any = None,
    ) -> xr.Dataset:
        """Map the classes of a variable that has the transform `Indicators`. Arguments are as in `predict`.

        Returns
        -------
        xarray.Dataset
            Along `category`: each one's `probability`, which add up to one, and `at_least`, the chance of it or a
            later one. For a block these are expected proportions. `most_likely` is a position along `category`.
        """
        if client is not None:
            return self._lazily(
                client, Fit.probabilities, targets, block=block, neighbourhood=neighbourhood, draws=draws
            )
        return probabilities(self._cokriging(draws, neighbourhood), Targets.of(targets, self.samples, block), progress)

    def simulate(
        self,
        targets: TargetsLike,
        draws: int = 100,
        seed: int | None = None,
        *,
        block: Any = None,
        derivative: Any = None,
        neighbourhood: NeighbourhoodLike = None,
        without: str | Sequence[str] | None = None,
        components: bool = False,
        conditional: bool = True,
        progress: bool = True,
    ) -> xr.DataArray:
        """Draw realisations of all variables at all targets together, each under its own posterior draw.

        `bayesgeo.realisations` answers questions from them. Arguments not listed are as in `predict`.

        Parameters
        ----------
        draws
            The number of realisations. If the posterior has fewer draws, they are used in turn.
        seed
            Makes the result repeatable.
        components
            Return each structure's component and the mean, on the transformed scale, along `structure`.
        conditional
            If False, the fields have the posterior's parameters but do not honour the data.

        Returns
        -------
        xarray.DataArray
            In original units, with the dimensions (draw, variate) and then the targets'. A variable of classes
            holds their positions, and `posterior_draw` counts along the chains.
        """
        request = simulation.Request(draws=draws, seed=seed, components=components, without=without, progress=progress)
        chosen = request.streams()[0].permutation(len(self._draws))[:draws]
        cokriging = self._systems(chosen, 0, neighbourhood)
        free = None if conditional else simulation.posterior_coefficients(cokriging)
        return simulation.simulate(
            cokriging, chosen, Targets.of(targets, self.samples, block, derivative), request, free
        )

    def weights(
        self,
        targets: TargetsLike,
        *,
        block: Any = None,
        derivative: Any = None,
        neighbourhood: NeighbourhoodLike = None,
        without: str | Sequence[str] | None = None,
        draws: int | None = None,
    ) -> xr.Dataset:
        """Return the cokriging weights, averaged over posterior draws. Arguments are as in `predict`.

        Returns
        -------
        xarray.Dataset
            On the transformed scale, an estimate is `constant` plus the sum over `observation` of `weight`
            times the value. `measured` and `row` say which value that is. Only known means give a constant.
        """
        located = Targets.of(targets, self.samples, block, derivative)
        return maps.weights(self._cokriging(draws, neighbourhood), located, without)

    def components(
        self,
        targets: TargetsLike,
        *,
        block: Any = None,
        derivative: Any = None,
        neighbourhood: NeighbourhoodLike = None,
        draws: int | None = None,
        progress: bool = True,
        client: Any = None,
    ) -> xr.Dataset:
        """Split each variable into one component for each structure, and its mean.

        This is kriging analysis. Arguments are as in `predict`, and so are the posterior draws.

        Returns
        -------
        xarray.Dataset
            `mean` and `sd` on the transformed scale, with the dimensions (variate, structure) and
            then the targets'. The structures end with "mean", and `mean` adds up over them to the
            predictive mean on that scale. No data can part a `Power` component from the mean, so it
            includes the mean, and "mean" is then zero.
        """
        if client is not None:
            return self._lazily(
                client,
                Fit.components,
                targets,
                block=block,
                derivative=derivative,
                neighbourhood=neighbourhood,
                draws=draws,
            )
        located = Targets.of(targets, self.samples, block, derivative)
        return maps.components(self._cokriging(draws, neighbourhood), located, progress)

    def factors(
        self,
        targets: TargetsLike,
        *,
        normed: bool | str = "total",
        varimax: int | None = None,
        block: Any = None,
        neighbourhood: NeighbourhoodLike = None,
        draws: int | None = None,
        progress: bool = True,
        client: Any = None,
    ) -> xr.Dataset:
        """Cokrige the principal components of each structure, scaled to unit variance.

        `normed` and `varimax` are as in `Coregionalization.principal_components`, and the rest as in `predict`.

        Returns
        -------
        xarray.Dataset
            `mean` and `sd` with the dimensions (structure, factor) and then the targets'. Also the
            posterior means of `loading` (structure, variate, factor), in transformed units, and of
            `explained` (structure, factor), the fraction of the structure's variance. A factor beyond
            a structure's rank explains nothing, and has mean 0 and sd 1. The factors of a BMC come
            in pairs, along a further dimension `member`: X and Y.
        """
        if client is not None:
            return self._lazily(
                client,
                Fit.factors,
                targets,
                normed=normed,
                varimax=varimax,
                block=block,
                neighbourhood=neighbourhood,
                draws=draws,
            )
        cokriging = self._cokriging(draws, neighbourhood)
        found = _factors(cokriging, normed, varimax)
        return maps.factors(cokriging, Targets.of(targets, self.samples, block), found, progress)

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

        It uses the factors of some `structures`, by default all but the nugget, each weighted by the root of the
        fraction of its structure that it explains. The other arguments are as in `factors`.

        Returns
        -------
        xarray.Dataset
            Each target's `zone`, from 1 up, and along `cluster` its `membership`: the fraction of posterior draws
            whose kriged factors lie nearest to that cluster's centre.
        """
        cokriging, located = self._cokriging(draws), Targets.of(targets, self.samples)
        return clusters(cokriging, located, _factors(cokriging, normed, None), number, structures, progress)

    def variogram(
        self,
        edges: Any = None,
        azimuth: Any = None,
        tolerance: float | None = None,
        *,
        dip: Any = None,
        bandwidth: float | None = None,
    ) -> xr.Dataset:
        """`bayesgeo.variogram` of the samples on the model's scale, averaged over any imputed values."""
        classes = LagClasses.of(self.samples, edges, azimuth, tolerance, dip, bandwidth)
        return predictive_check.observed_variograms(self._cokriging(None), classes)

    def check_variograms(
        self,
        edges: Any = None,
        azimuth: Any = None,
        tolerance: float | None = None,
        *,
        dip: Any = None,
        bandwidth: float | None = None,
        draws: int = 200,
        seed: int | None = None,
        progress: bool = True,
    ) -> xr.Dataset:
        """Compare the data's variograms with those of so many new surveys, each from its own posterior draw.

        Returns
        -------
        xarray.Dataset
            What `variogram` returns, with `replicated` along `draw`. For each pair of variables, `p_value` is the
            fraction of surveys that lie as far from the typical one as the data do. A small one is a sign of misfit.
        """
        classes = LagClasses.of(self.samples, edges, azimuth, tolerance, dip, bandwidth)
        rng = np.random.default_rng(None if seed is None else whole_number("seed", seed, 0))
        cokriging = self._systems(rng.permutation(len(self._draws))[: whole_number("draws", draws)], 0, None)
        return predictive_check.check_variograms(cokriging, classes, draws, rng, progress)

    def cross_validate(
        self,
        by: str = "sample",
        *,
        blocks: int = 10,
        refit: bool = False,
        interval: float = 0.9,
        progress: bool = True,
        client: Any = None,
    ) -> xr.Dataset:
        """Predict each value with a part of the data left out, and score the predictions.

        The posterior without that part is found by reweighting the draws (Pareto-smoothed
        importance sampling), with a warning where that is unreliable.

        Parameters
        ----------
        by
            "value" leaves out one value and keeps the other variables of its sample. "sample" leaves
            out the whole sample, though not its replicates. "block" leaves out a compact region.
        blocks
            The number of regions, of equal size.
        refit
            Fit the model again without each region, with default settings, in place of reweighting.
        interval, progress
            As in `predict`.
        client
            A `distributed.Client` that runs the fits of `refit`.

        Returns
        -------
        xarray.Dataset
            By `variate`, in original units: `mae`, `rmse` and `bias` of the median, the mean `crps`,
            and the interval's `coverage`. By `observation`: `observed`, `median`, `lower`, `upper`,
            `pit` (the predictive probability of a lower value), `score` (its CRPS) and `pareto_k`.
        """
        options = Options(seed=self.diagnostics.seed, method=self.diagnostics.method, progress=progress)
        refitted = partial(_refitted, self.model, self._survey.snap, options)
        folds = cross_validation.Folds.of(self._survey, by, blocks, refit)
        terms = self.coregionalization._terms
        return cross_validation.run(folds, terms, self._draws, refitted if refit else None, interval, progress, client)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool | None = None) -> None:
        """Write the model, samples and posterior to one netCDF file, which `load` reads.

        An older file at `path` is replaced only once the new one is complete. By default that gives a warning,
        since an error at the end of a script would lose the fit. ``overwrite=True`` is silent, and False is an error.
        """
        from bayesgeo import storage  # That module builds fits, and so imports this one.

        storage.save(self, path, overwrite=overwrite)

    def report(
        self,
        path: str | os.PathLike[str],
        targets: TargetsLike | None = None,
        thresholds: Mapping[str, float] | None = None,
        *,
        title: str | None = None,
        overwrite: bool = False,
        progress: bool = True,
    ) -> None:
        """Write one self-contained HTML page: the verdict, data, model, variograms, correlations, validation and maps.

        `targets` and `thresholds` are as in `predict`. By default the maps have a few thousand nodes near the
        samples. An existing file is replaced only with `overwrite`.
        """
        from bayesgeo.output import report  # Matplotlib takes a while to load.

        report.write(self, path, targets, thresholds, title, overwrite=overwrite, progress=progress)

    def _repr_html_(self) -> str:
        from bayesgeo.output import report

        title, lines = (
            f"{type(self.model).__name__} fitted to {self.samples._title}",
            str(self.diagnostics).splitlines(),
        )
        return markup.display(title, *lines, report.parameter_table(self, with_prior=False))

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Fit, (self.model, self.samples, self.idata, self.diagnostics)

    def __repr__(self) -> str:
        return f"{self.model!r}\n{self.samples!r}\n{self.diagnostics}"
