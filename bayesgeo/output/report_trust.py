"""A report's findings on itself: how well the model predicts values that it has not seen, and what it leaves out."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.stats import binom

from bayesgeo.errors import count
from bayesgeo.output.report_words import Finding, amount, joined, percent, with_unit
from bayesgeo.problem.observation.observations import Observations
from bayesgeo.validation.check.model_check import ModelCheck

_LISTED_VARIABLES = 4

_BY_CHANCE = 0.01
"""Intervals are called too narrow if sound ones would cover so few values less often than this."""


class _Score(NamedTuple):
    """One variable's cross-validation. `flat_error` is that of its median as a map, or NaN if that is not known."""

    name: str
    unit: str
    values: int
    coverage: float
    error: float
    flat_error: float

    @property
    def is_too_narrow(self) -> bool:
        return binom.cdf(round(self.coverage * self.values), self.values, 0.9) < _BY_CHANCE


def trust(
    fit: Any, observations: Observations, scores: xr.Dataset | None, check: ModelCheck | None, *, has_cautions: bool
) -> Finding:
    """`scores` and `check` are None where they could not be made. `has_cautions` is whether either of them warned."""
    sentences = []
    by_variable = [] if scores is None else list(_scores(observations, scores))
    if scores is None or not by_variable:
        sentences.append("No amounts were predicted with their samples left out, so there is no measure of the error.")
    else:
        left_out = f"Each {scores.attrs['by']} was left out and predicted from the rest."
        sentences.append(f"{left_out} {_errors(by_variable)} Far from the samples, errors are likely to be larger.")
        sentences.append(" ".join(_coverage(by_variable)))
    if has_cautions:
        sentences.append("These tests came with cautions, which stand under Validation.")
    if check is not None:
        sentences.append(_misfits(check))

    if fit.diagnostics.draws > 1:
        sentences.append(
            "Intervals and chances allow for the uncertainty of the fitted model, but not for a wrong kind of model."
        )
    else:
        sentences.append(
            "The model's own uncertainty is left out. So its ranges, shares and correlations have no intervals, and "
            "the maps are likely to look surer than they are."
        )
    return Finding("How far to trust it", sentences)


def _scores(observations: Observations, scores: xr.Dataset) -> Iterator[_Score]:
    """Those of the variables that are amounts. An interval says nothing of an indicator."""
    indicators = observations.classes.names if observations.classes else ()
    is_censored = observations.lower < observations.upper
    for index, name in enumerate(observations.variables):
        own = scores.sel(variate=name)
        if name in indicators or own["mae"].isnull():
            continue
        is_own = observations.variable == index
        observed = scores["observed"].to_numpy()[scores["measured"].to_numpy() == name]
        slopes = observations.is_slope[is_own]
        is_plain = not (is_censored[is_own].any() or slopes.any())
        yield _Score(
            name=name,
            unit=observations.samples.units.get(name, ""),
            values=len(observed) - int(slopes.sum()),
            coverage=own["coverage"].item(),
            error=own["mae"].item(),
            flat_error=float(np.abs(observed - np.median(observed)).mean()) if is_plain else np.nan,
        )


def _errors(scores: list[_Score]) -> str:
    compared = [score for score in scores if score.flat_error > 0]
    if len(scores) > _LISTED_VARIABLES and len(compared) > 1:
        ratios = {score.name: score.error / score.flat_error for score in compared}
        best, *_, worst = sorted(ratios, key=ratios.__getitem__)
        return (
            f"The average error was between {ratios[best]:.0%} ({best}) and {ratios[worst]:.0%} ({worst}) of that of "
            "guessing the survey's median everywhere."
        )
    errors = joined(f"{with_unit(amount(score.error), score.unit)} for {score.name}" for score in scores)
    if not compared:
        return f"The average error was {errors}."
    flat = joined(f"{amount(score.flat_error)} for {score.name}" for score in compared)
    return f"The average error was {errors}. Guessing the survey's median everywhere would give {flat}."


def _coverage(scores: list[_Score]) -> Iterator[str]:
    texts = {score: f"{percent(score.coverage)} for {score.name}" for score in scores}
    if len(scores) <= _LISTED_VARIABLES:
        held = joined(texts.values())
    else:
        least, *_, most = sorted(scores, key=lambda score: score.coverage)
        held = f"between {texts[least]} and {texts[most]}"
    yield f"The 90% intervals should hold nine in ten of those values. They held {held}."
    too_narrow = [score.name for score in scores if score.is_too_narrow]
    if too_narrow:
        yield f"They are too narrow for {joined(too_narrow)}, so the maps look surer there than they are."


def _misfits(check: ModelCheck) -> str:
    material = int(check.findings["is_material"].sum())
    if material:
        return f"Checks of the model found {count(material, 'misfit')} that would change a map. See Validation."
    if len(check.findings):
        return f"Checks of the model found {count(len(check.findings), 'small misfit')}. See Validation."
    return "Checks of the model found no misfit."
