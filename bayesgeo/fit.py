"""A fitted model."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from bayesgeo.analysis.coregionalization import Coregionalization
from bayesgeo.analysis.factors import principal_factors
from bayesgeo.covariance.terms import Draw, Offsets, Terms, draws_of
from bayesgeo.data.samples import Samples
from bayesgeo.data.targets import Targets, TargetsLike
from bayesgeo.errors import whole_number
from bayesgeo.inference import cross_validation
from bayesgeo.inference.diagnostics import Diagnostics
from bayesgeo.kriging import maps
from bayesgeo.kriging.thinning import balanced_order, default_sizes
from bayesgeo.kriging.tiles import Cokriging
from bayesgeo.model import Model


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A model, its samples and its posterior. Made by a model's `fit`, or by `load`.

    Attributes
    ----------
    model, samples
        What was fitted, and to what.
    idata
        The DataTree for ArviZ. Its posterior holds `<structure>_range`, `_sill`, `_correlation`
        and any anisotropy, in the user's units on the transformed scale. `log_likelihood` and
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
        posterior = self.idata["posterior"].to_dataset()
        return Coregionalization(posterior, Terms(self.model._family(), self._draws[0], len(self.samples.coords)))

    @cached_property
    def _draws(self) -> list[Draw]:
        return draws_of(self.idata["posterior"].to_dataset())

    def _cokriging(self, draws: int | None) -> Cokriging:
        survey = self.model._survey(self.samples)
        if draws is None:
            mixed, detailed = default_sizes(len(self._draws), len(survey.observations))
        else:
            mixed = detailed = min(whole_number("draws", draws), len(self._draws))
        chosen = [self._draws[index] for index in balanced_order(self._draws, mixed)]
        terms = self.coregionalization._terms
        offsets = Offsets.of(terms.family, chosen)
        return Cokriging(survey, terms, terms.family.unfold(chosen), detailed, self.diagnostics.neighbours, offsets)

    def predict(
        self,
        targets: TargetsLike,
        interval: float = 0.9,
        thresholds: Mapping[str, float] | None = None,
        *,
        draws: int | None = None,
        progress: bool = True,
    ) -> xr.Dataset:
        """Cokrige each variable under many posterior draws, and summarise the mixture.

        A prediction is for a new sample at the target, so its spread includes the nugget. A target
        on a single sample reproduces that sample's values.

        Parameters
        ----------
        targets
            A `Grid`, or a DataFrame with the samples' coordinate columns.
        interval
            The probability between `lower` and `upper`.
        thresholds
            A limit for some of the variables, in their own units.
        draws
            How many posterior draws to cokrige in full. By default 256 are mixed, and on large
            surveys some of them borrow the kriging variance of others.
        progress
            Whether to show a progress bar on a terminal or in a notebook.

        Returns
        -------
        xarray.Dataset
            `mean`, `sd`, `median`, `lower` and `upper` in original units; `parameter_share`, the
            part of the variance (on the transformed scale) that is disagreement between the
            draws' predictions; and with thresholds `exceedance`, which is NaN for a variable that
            has none. The dimensions are (variate, point), or variate and the grid's axes, y before x.

        Examples
        --------
        >>> maps = fit.predict(grid, thresholds={"Cd": 0.8})  # doctest: +SKIP
        >>> maps["exceedance"].sel(variate="Cd")  # doctest: +SKIP
        """
        return maps.predict(self._cokriging(draws), Targets.of(targets, self.samples), interval, thresholds, progress)

    def components(self, targets: TargetsLike, *, draws: int | None = None, progress: bool = True) -> xr.Dataset:
        """Split each variable into one component for each structure, and its mean.

        This is kriging analysis. Arguments are as in `predict`, and so are the posterior draws.

        Returns
        -------
        xarray.Dataset
            `mean` and `sd` on the transformed scale, with the dimensions (variate, structure) and
            then the targets'. The structures end with "mean", and `mean` adds up over them to the
            predictive mean on that scale.
        """
        return maps.components(self._cokriging(draws), Targets.of(targets, self.samples), progress)

    def factors(
        self, targets: TargetsLike, *, normed: bool = True, draws: int | None = None, progress: bool = True
    ) -> xr.Dataset:
        """Cokrige the principal components of each structure, scaled to unit variance.

        With `normed`, each variable is first divided by its total standard deviation, so that
        its units do not matter. The other arguments are as in `predict`.

        Returns
        -------
        xarray.Dataset
            `mean` and `sd` with the dimensions (structure, factor) and then the targets'. Also the
            posterior means of `loading` (structure, variate, factor), in transformed units, and of
            `explained` (structure, factor), the fraction of the structure's variance. A factor beyond
            a structure's rank explains nothing, and has mean 0 and sd 1. The factors of a BMC come
            in pairs, along a further dimension `member`: X and Y.
        """
        cokriging = self._cokriging(draws)
        found = principal_factors(np.array([cokriging.terms.family.sills(d) for d in cokriging.draws]), normed=normed)
        return maps.factors(cokriging, Targets.of(targets, self.samples), found, progress)

    def cross_validate(
        self, by: str = "sample", *, blocks: int = 10, refit: bool = False, interval: float = 0.9, progress: bool = True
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

        Returns
        -------
        xarray.Dataset
            By `variate`, in original units: `mae`, `rmse` and `bias` of the median, the mean `crps`,
            and the interval's `coverage`. By `observation`: `observed`, `median`, `lower`, `upper`,
            `pit` (the predictive probability of a lower value), `score` (its CRPS) and `pareto_k`.
        """

        def refitted(samples: Samples) -> list[Draw]:
            return self.model.fit(samples, seed=self.diagnostics.seed, progress=progress)._draws

        folds = cross_validation.Folds.of(self.model._survey(self.samples), by, blocks, refit)
        terms = self.coregionalization._terms
        return cross_validation.run(folds, terms, self._draws, refitted if refit else None, interval, progress)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = True) -> None:
        """Write the model, samples and posterior to one netCDF file, which `load` reads.

        An older file at `path` is replaced only once the new one is complete. With
        ``overwrite=False`` it is an error for one to exist.
        """
        from bayesgeo import storage  # That module builds fits, and so imports this one.

        storage.save(self, path, overwrite=overwrite)

    def __repr__(self) -> str:
        return f"{self.model!r}\n{self.samples!r}\n{self.diagnostics}"
