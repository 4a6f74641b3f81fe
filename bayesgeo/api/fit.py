"""A fitted model, with its checks and its files."""

import os
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesgeo import markup
from bayesgeo.analysis.lag_classes import LagClasses
from bayesgeo.api import fitting, saving
from bayesgeo.api.fitting import Settings
from bayesgeo.api.mapping import FitBase, draws_in
from bayesgeo.covariance.terms import Draw
from bayesgeo.data.samples import table_of
from bayesgeo.data.targets import TargetsLike
from bayesgeo.errors import InputError, probability, whole_number
from bayesgeo.kriging import accuracy, coefficients
from bayesgeo.likelihood.likelihood import likelihood_of
from bayesgeo.output.parameter_tables import notebook_tables
from bayesgeo.problem.observation.observations import Observations
from bayesgeo.problem.problem import Problem
from bayesgeo.validation import cross_validation, predictive_check
from bayesgeo.validation.check import model_check
from bayesgeo.validation.check.model_check import ModelCheck


def _refitted(problem: Problem, settings: Settings, kept: Observations) -> list[Draw]:
    """The posterior draws of the same model, fitted to only the `kept` observations."""
    smaller = Problem.of(kept, problem.family, problem.lattice, problem.choices)
    idata, _ = fitting.fit(smaller, settings, is_checked=False)
    return draws_in(idata)


class Fit(FitBase):
    """A model, its samples and its posterior. Made by a model's `fit`, or by `load`.

    Attributes
    ----------
    model, samples
        What was fitted, and to what.
    idata
        The DataTree for ArviZ. Its posterior holds `<structure>_range`, `_sill`, `_correlation`
        and any anisotropy, the ``drift`` coefficients, and the `imputed` values of censored data,
        all in the user's units on the transformed scale. `log_likelihood` and
        `posterior_predictive` hold each value's distribution given all the others. Where that is costly, they
        hold it at only some of the posterior's draws, which their `draw` labels name.
    diagnostics
        Convergence, and the error of the likelihood's approximation.
    """

    def drift(self, interval: float = 0.9) -> pd.DataFrame:
        """Summarise the posterior of each unknown mean and drift coefficient.

        Parameters
        ----------
        interval
            The probability between `lower` and `upper`.

        Returns
        -------
        pandas.DataFrame
            A row for each coefficient. The columns are `mean`, `sd`, `lower` and `upper`, on the transformed scale and
            for one unit of the covariate. A category's levels are differences from its first. `idata` holds draws, as
            ``drift``.

        Examples
        --------
        >>> import bayesgeo as bg
        >>> samples = bg.datasets.meuse(["zinc"])
        >>> fit = bg.LMC([bg.Nugget(sill=0.05), bg.Spherical(sill=0.59, range=900)], transform="log").fit(samples)
        >>> fit.drift().loc["zinc: constant"].round(2).to_dict()
        {'mean': 6.05, 'sd': 0.2, 'lower': 5.73, 'upper': 6.38}
        """
        return coefficients.summary(self._cokriging(), probability("interval", interval))

    def variogram(
        self,
        edges: Any = None,
        azimuth: Any = None,
        tolerance: float | None = None,
        *,
        dip: Any = None,
        bandwidth: float | None = None,
        time_lags: Any = None,
    ) -> xr.Dataset:
        """Compute the samples' experimental variograms on the model's scale, averaged over any imputed values.

        Parameters
        ----------
        edges
            The limits of the lag classes, as rising distances, or the number of classes. See `bayesgeo.variogram`.
        azimuth
            One or more directions, in degrees clockwise from +y. By default, all directions are pooled.
        tolerance
            How many degrees a lag may stray on either side of the direction: 22.5 by default.
        dip
            The direction's angle above the horizontal, in degrees.
        bandwidth
            The greatest distance by which a lag may stray from the direction.
        time_lags
            For samples with a time: rising lags in it, or a number of the usual steps between visits.

        Returns
        -------
        xarray.Dataset
            What `bayesgeo.variogram` returns: `gamma`, `distance`, `pairs` and `codispersion` on (lag, variate,
            variate2), and `variance`. `gamma` is in the product of the two variables' transformed units.
        """
        classes = LagClasses.of(table_of(self.samples), edges, azimuth, tolerance, dip, bandwidth, time_lags)
        return predictive_check.observed_variograms(self._cokriging(), classes)

    def check(self) -> ModelCheck:
        """Ask whether the model describes these data, by predicting each value from the others.

        It looks for values that do not belong; skew and heavy tails; intervals whose coverage varies with the level,
        the region or a column of the table; correlation or anisotropy that the model lacks; a parameter that is
        pressed against its prior; and sampling that follows the values. `fit` has already warned of those that would
        change a map, unless the model was fixed or fitted by least squares.

        Returns
        -------
        ModelCheck
            Print it. Its `problems` are texts, each with a size and a remedy, and `outliers` is a table.

        Examples
        --------
        These sills are a tenth of what the data show, so the kriging variances are too small.

        >>> import bayesgeo as bg
        >>> model = bg.LMC([bg.Nugget(sill=0.005), bg.Spherical(sill=0.059, range=900)], transform="log")
        >>> findings = model.fit(bg.datasets.meuse(["zinc"])).check().findings
        >>> print(findings["text"].iloc[0].partition(",")[0])
        The errors of zinc are 2.9 times as large as the model says
        """
        if self.diagnostics.singular:
            raise InputError(
                f"This model cannot cokrige the data, so it cannot be checked. {self.diagnostics.singular}"
            )
        posterior = self._posterior
        likelihood = likelihood_of(self._problem, self.diagnostics.neighbours, posterior.geometry)
        prior = self.idata["prior"].to_dataset() if "prior" in self.idata.children else None
        return model_check.run(likelihood, posterior.terms, self._draws, self.idata["posterior"].to_dataset(), prior)

    def check_variograms(
        self,
        edges: Any = None,
        azimuth: Any = None,
        tolerance: float | None = None,
        *,
        dip: Any = None,
        bandwidth: float | None = None,
        time_lags: Any = None,
        draws: int = 200,
        seed: int | None = None,
        progress: bool = True,
    ) -> xr.Dataset:
        """Compare the data's variograms with those of so many new surveys, each from its own posterior draw.

        Parameters
        ----------
        edges
            The limits of the lag classes, as rising distances, or the number of classes. See `bayesgeo.variogram`.
        azimuth
            One or more directions, in degrees clockwise from +y. By default, all directions are pooled.
        tolerance
            How many degrees a lag may stray on either side of the direction: 22.5 by default.
        dip
            The direction's angle above the horizontal, in degrees.
        bandwidth
            The greatest distance by which a lag may stray from the direction.
        time_lags
            For samples with a time: rising lags in it, or a number of the usual steps between visits.
        draws
            The number of surveys to simulate.
        seed
            A whole number that makes the result repeatable.
        progress
            Whether to show a progress bar on a terminal or in a notebook.

        Returns
        -------
        xarray.Dataset
            What `Fit.variogram` returns, with the surveys' variograms as `replicated` (draw, lag, variate, variate2),
            on the transformed scale. For each pair of variables, `p_value` is the fraction of surveys that lie as far
            from the typical one as the data do. A small one is a sign of misfit.
        """
        classes = LagClasses.of(table_of(self.samples), edges, azimuth, tolerance, dip, bandwidth, time_lags)
        rng = np.random.default_rng(None if seed is None else whole_number("seed", seed, 0))
        chosen = rng.permutation(len(self._draws))[: whole_number("draws", draws)]
        cokriging = self._systems(chosen, detailed=0, neighbourhood=None, measured=[accuracy.VARIOGRAM])
        result = predictive_check.check_variograms(cokriging, classes, draws, rng, progress)
        return cokriging.errors.attach(result)

    def cross_validate(
        self,
        by: str = "sample",
        *,
        blocks: int = 10,
        horizon: Any = None,
        refit: bool = False,
        interval: float = 0.9,
        progress: bool = True,
        client: Any = None,
    ) -> xr.Dataset:
        """Predict each value with a part of the data left out, and score the predictions.

        The posterior without that part is found by reweighting the draws (Pareto-smoothed
        importance sampling), with a warning that names the parts for which that is unreliable.

        Parameters
        ----------
        by
            What is left out together. "value" is one value, while the other variables of its sample stay in.
            "sample" is the whole sample, but not its replicates, with a warning if those or its neighbours down a
            hole flatter the score. "site" is all that lies at one place, at all times. "hole" is a drillhole, by the
            column of that name or else by the samples' positions. "block" is a compact region. "forecast" predicts
            periods in the later half of a survey with a time, each from the values before it; the covariance
            parameters are still those of the whole fit, unless you `refit`. Any other name is that of a column, and
            leaves out all the rows that share a value of it.
        blocks
            The number of regions, of equal size, or of forecasts.
        horizon
            The length of each forecast. By default, the usual time between visits.
        refit
            Fit the model again without each region, site, group or future, with default settings, in place of
            reweighting.
        interval
            The probability between `lower` and `upper`, against which `coverage` is to be judged.
        progress
            Whether to show a progress bar on a terminal or in a notebook.
        client
            A `distributed.Client` that runs the fits of `refit`.

        Returns
        -------
        xarray.Dataset
            By `variate`, in original units: `mae`, `rmse` and `bias` of the median, the mean `crps`,
            and the interval's `coverage`. By `observation`: `observed`, `median`, `lower`, `upper`,
            `pit` (the predictive probability of a lower value), `score` (its CRPS) and `pareto_k`.

        Examples
        --------
        >>> import bayesgeo as bg
        >>> samples = bg.datasets.meuse(["zinc"])
        >>> fit = bg.LMC([bg.Nugget(sill=0.05), bg.Spherical(sill=0.59, range=900)], transform="log").fit(samples)
        >>> scores = fit.cross_validate().sel(variate="zinc")
        >>> print(f"Mean absolute error {scores['mae']:.0f} mg/kg, coverage {scores['coverage']:.0%}")
        Mean absolute error 141 mg/kg, coverage 92%
        """
        settings = Settings.of(seed=self.diagnostics.seed, method=self.diagnostics.method, progress=progress)
        refitted = partial(_refitted, self._problem, settings) if refit else None
        return cross_validation.run(self._posterior, by, blocks, horizon, refitted, interval, progress, client)

    def loo(self) -> Any:
        """Score the model by leaving out each value in turn, as ``az.loo(fit.idata)`` does.

        A fit with too few draws for that is refused, with a message that names the other ways.

        Returns
        -------
        arviz.ELPDData
            ArviZ's result. Its `elpd` is the sum of each value's log predictive density given the others, and higher is
            better. It also has each value's own term and Pareto k.
        """
        from bayesgeo.validation.comparison import leave_one_out  # ArviZ takes a while to load.

        return leave_one_out(self.idata)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool | None = None) -> None:
        """Write the model, samples and posterior to one netCDF file, which `load` reads.

        An older file at `path` is replaced only once the new one is complete.

        Parameters
        ----------
        path
            The file to write, such as "fit.nc".
        overwrite
            By default, replacing a file gives a warning, since an error at the end of a script would lose the fit. True
            is silent, and False is an error.

        Examples
        --------
        >>> import tempfile
        >>> import bayesgeo as bg
        >>> samples = bg.datasets.meuse(["zinc"])
        >>> fit = bg.LMC([bg.Nugget(sill=0.05), bg.Spherical(sill=0.59, range=900)], transform="log").fit(samples)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fit.save(f"{folder}/zinc.nc")
        ...     bg.load(f"{folder}/zinc.nc").samples
        Samples: 155 samples on (x, y); values: zinc 155
        """
        saving.save(self, self._problem.choices, path, overwrite=overwrite)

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

        The page opens with its findings, in words for a client. Its maps can be zoomed, and show the predictions, the
        chance of exceeding each threshold, the components and the factors. With more than 8 variables, the page has
        heat maps, each scale's loadings and factor maps, and sheets of small maps. The file holds the samples'
        positions and values, so share it only with those who may see them.

        Parameters
        ----------
        path
            The file to write, such as "report.html".
        targets
            Where to map, as in `predict`. By default the maps have a few thousand nodes near the samples.
        thresholds
            A limit for some of the variables, in their own units.
        title
            The page's heading. By default it names the variables, and counts the samples.
        overwrite
            Whether an existing file may be replaced.
        progress
            Whether to show a progress bar on a terminal or in a notebook.
        """
        from bayesgeo.output import report  # Matplotlib takes a while to load.

        report.write(self, self._problem, path, targets, thresholds, title, overwrite=overwrite, progress=progress)

    def _repr_html_(self) -> str:
        title = f"{type(self.model).__name__} fitted to {table_of(self.samples).title}"
        lines = str(self.diagnostics).splitlines()
        return markup.display(title, *lines, *notebook_tables(self))

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Fit, (self.model, self.samples, self.idata, self.diagnostics, self._choices)

    def __repr__(self) -> str:
        return f"{self.model!r}\n{self.samples!r}\n{self.diagnostics}"
