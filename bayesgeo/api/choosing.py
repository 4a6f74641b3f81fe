"""Choosing a model for some samples, one option at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesgeo.api import fitting
from bayesgeo.api.description import problem_of, suited_to
from bayesgeo.api.families import LMC
from bayesgeo.api.fitting import Settings
from bayesgeo.api.mapping import draws_in
from bayesgeo.covariance.kernels import Exponential, Matern, Nugget
from bayesgeo.covariance.structure import Structure
from bayesgeo.covariance.terms import Terms
from bayesgeo.covariance.time_kernels import Gneiting, Seasonal, SiteEffect
from bayesgeo.data.means import Mean
from bayesgeo.data.sample_table import SampleTable
from bayesgeo.data.samples import Samples, table_of
from bayesgeo.errors import InputError, kept_warnings, listing
from bayesgeo.kriging.posterior import Posterior
from bayesgeo.problem.observation.recoding import BoxCox
from bayesgeo.validation import leave_out_score

_LEAST_GAIN = 1.0
_LEAST_DAYS_FOR_SEASONS = 540
_MOST_ROBUST_VALUES = 2000
"""Each value has a parameter under robust=True, and with more, NUTS is slow to mix them all."""

type _Options = Iterator[tuple[str, LMC]]
"""Models that differ in one thing from the best so far, from the simplest on, each with the words for it."""


def _transform_for(samples: SampleTable, wanted: str | None) -> Any:
    """A transform for each variable that can take it.

    Zeros are censored in every model, since a probability cannot be compared with a density.
    """
    by_variable: dict[str, Any] = {}
    for index, name in enumerate(samples.variables):
        least = np.nanmin(samples.values[:, index])
        if samples.shape[samples.rows[:, index] >= 0].any():
            by_variable[name] = None
        elif wanted == "auto" or (wanted == "log" and least > 0):
            by_variable[name] = wanted
        else:
            by_variable[name] = BoxCox(1) if least == 0 else None
    distinct = set(by_variable.values())
    return distinct.pop() if len(distinct) == 1 else {name: each for name, each in by_variable.items() if each}


def _transforms(model: LMC, samples: SampleTable) -> _Options:
    for name in ("log", "auto"):
        yield f'transform="{name}"', replace(model, transform=_transform_for(samples, name))


def _tails(model: LMC, samples: SampleTable) -> _Options:
    if np.isfinite(samples.values).sum() <= _MOST_ROBUST_VALUES:
        yield "robust=True", replace(model, robust=True)


def _spreads(model: LMC, samples: SampleTable) -> _Options:
    """The columns of the drift are the only ones that the targets are sure to have."""
    drift = model.mean.drift or ()
    named = [name for each in drift.values() for name in each] if isinstance(drift, dict) else drift
    covariates = [name for name in dict.fromkeys(named) if name not in samples.coords]
    if covariates:
        yield f"a spread by {listing(covariates)}", replace(model, spread=covariates)
    yield 'spread="smooth"', replace(model, spread="smooth")


def _with_spatial(model: LMC, *structures: Structure) -> LMC:
    return replace(model, structures=[Nugget(), *structures])


def _anisotropies(model: LMC, samples: SampleTable) -> _Options:
    spatial = model.structures[1]
    if len(samples.axes) == 3:
        spatial = replace(spatial, vertical_ratio="free")
        yield "a vertical anisotropy", _with_spatial(model, spatial)
    if len(samples.axes) > 1:
        yield "an anisotropy on the map", _with_spatial(model, replace(spatial, azimuth="free", ratio="free"))


def _anisotropy_of(structure: Structure) -> dict[str, Any]:
    return {name: getattr(structure, name) for name in ("azimuth", "ratio", "vertical_ratio")}


def _shapes(model: LMC, samples: SampleTable) -> _Options:
    anisotropy = _anisotropy_of(model.structures[1])
    yield "a free smoothness", _with_spatial(model, Matern(nu="free", **anisotropy))
    nested = (Exponential(name=name, **anisotropy) for name in ("short", "long"))
    yield "two structures", _with_spatial(model, *nested)


def _simpler_transforms(model: LMC, samples: SampleTable) -> _Options:
    """A learned transform may have been taken for tails that a later option explains better."""
    if model.robust or model.spread:
        yield "without a transform again", replace(model, transform=_transform_for(samples, None))
        if _transform_for(samples, "log") != _transform_for(samples, None):
            yield 'transform="log" again', replace(model, transform=_transform_for(samples, "log"))


def _with_structure(model: LMC, structure: Structure) -> LMC:
    """The model with one more structure, or with this in place of the one of its name."""
    by_name = {each.name: each for each in (*model.structures, structure)}
    return replace(model, structures=list(by_name.values()))


def _site_memories(model: LMC, samples: SampleTable) -> _Options:
    yield "a site's own passing effect", _with_structure(model, SiteEffect(name="local", duration="free"))


def _seasons(model: LMC, samples: SampleTable) -> _Options:
    if samples.is_dated and np.ptp(samples.places[:, -1]) > _LEAST_DAYS_FOR_SEASONS:
        yield "a seasonal cycle", _with_structure(model, Seasonal(name="seasonal"))


def _movements(model: LMC, samples: SampleTable) -> _Options:
    yield "a velocity", _with_structure(model, Exponential(name="passing", duration="free", velocity="free"))


def _interactions(model: LMC, samples: SampleTable) -> _Options:
    velocity = next(structure.velocity for structure in model.structures if structure.name == "passing")
    yield "Gneiting's model", _with_structure(model, Gneiting(name="passing", velocity=velocity))


_STEPS_WITH_TIME = [_transforms, _tails, _spreads, _site_memories, _seasons, _movements, _interactions]
_STEPS: list[Callable[[LMC, SampleTable], _Options]] = [_transforms, _tails, _spreads, _anisotropies, _shapes]


@dataclass
class _Search:
    """The best model so far with its scores by fold, and a row of the table for each that was tried."""

    samples: Samples
    settings: Settings
    best: LMC
    scores: np.ndarray = field(init=False)
    rows: dict[str, dict[str, Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.scores = self._scores(self.best)
        start = "the default with a time" if self.samples.time else "a nugget and one exponential"
        self.rows[start] = {"score": self.scores.sum(), "verdict": "the start"}

    def _scores(self, model: LMC) -> np.ndarray:
        with kept_warnings():
            problem = problem_of(model, self.samples)
            idata, diagnostics = fitting.fit(problem, self.settings, is_checked=False)
            draws = draws_in(idata)
            terms = Terms(problem.family, draws[0], problem.ndim)
            return leave_out_score.by_fold(Posterior(problem, terms, draws, diagnostics.drift_neighbours))

    def consider(self, label: str, model: LMC, *, is_simpler: bool = False) -> None:
        """Take a model in place of the best if it gains more than noise would or, if simpler, does not lose more."""
        if model == self.best:
            return
        try:
            scores = self._scores(model)
        except InputError:
            self.rows[label] = {"verdict": "does not apply"}
            return
        gains = scores - self.scores
        error = np.sqrt(len(gains)) * gains.std()
        noise = max(error, _LEAST_GAIN)
        is_worse = gains.sum() < -noise
        is_better = not is_worse if is_simpler else gains.sum() > noise
        verdict = "taken" if is_better else "worse" if is_worse else "within noise"
        self.rows[label] = {"score": scores.sum(), "gain": gains.sum(), "se": error, "verdict": verdict}
        if is_better:
            self.best = model
            self.scores = scores


def choose_model(samples: Samples, *, mean: Mean | None = None, seed: int | None = None) -> LMC:
    """Choose an `LMC` for some samples, and print what was tried.

    From a nugget and one exponential, it tries in turn a transform, gross errors, a spread, an anisotropy, a free
    smoothness and a second structure. Each is fitted at its mode, and scored by how well it predicts each sample, site
    or drillhole from the others, in original units. An option is taken only if it gains more than the standard error of
    that gain. Samples with a time start from their default model, and try a site's own passing effect, a seasonal
    cycle, a velocity and Gneiting's model in place of the last three.

    Parameters
    ----------
    samples
        The data.
    mean
        The `Mean` of every model that is tried. Its covariates are also tried for the spread.
    seed
        Makes the choice repeatable.

    Returns
    -------
    LMC
        A model that is ready for `fit`.

    Examples
    --------
    >>> fit = choose_model(samples, seed=1).fit(samples, seed=1)  # doctest: +SKIP
    """
    table = table_of(samples)
    if table.classes:
        raise InputError(f"{listing(table.classes)} holds classes. Choose a model without it, and then add Indicators.")
    if mean is not None and getattr(mean, "known", None):
        raise InputError("A known mean is on the transformed scale, which is yet to be chosen. Leave it unknown.")
    plain = LMC([Nugget(), Exponential()], mean=mean or Mean(), transform=_transform_for(table, None))
    if table.time:
        plain = suited_to(LMC(mean=plain.mean, transform=plain.transform), samples)
    search = _Search(samples, Settings.of(method="map", seed=seed, progress=False), plain)
    for step in _STEPS_WITH_TIME if table.time else _STEPS:
        for label, model in list(step(search.best, table)):
            search.consider(label, model)
    for label, model in list(_simpler_transforms(search.best, table)):
        if search.best.transform == _transform_for(table, "auto"):
            search.consider(label, model, is_simpler=True)
    if search.best.robust and search.best.spread:
        search.consider("without robust=True again", replace(search.best, robust=False), is_simpler=True)

    tried = pd.DataFrame.from_dict(search.rows, orient="index").reindex(columns=["score", "gain", "se", "verdict"])
    print(tried.to_string(float_format="{:.1f}".format, na_rep=""))
    print("A higher leave-out log score is better. Each gain is over the best model above it, with its standard error.")
    print(f"Chosen: {search.best!r}")
    return search.best
