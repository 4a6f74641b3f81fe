"""Direct answers to questions about a coregionalization, as posterior summaries."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from bayesgeo.analysis.draws import variables_of
from bayesgeo.analysis.matrices import PAIR, deviations, diagonals
from bayesgeo.analysis.metrics import typical_metric, typical_range
from bayesgeo.covariance.directions import directions
from bayesgeo.covariance.lccm import CombinationsFamily, cross_key
from bayesgeo.covariance.structure import is_convolved, name_of
from bayesgeo.covariance.terms import Draw, Terms, draws_of
from bayesgeo.errors import InputError, check_choice, count, probability

NEGLIGIBLE = 0.1
"""Effects that are surely smaller than this, and may be zero, count as none."""

_MOST_PRINTED = 60
_PRINTED_OF_MANY = 15

_TINY = 1e-300
"""Keeps zero over zero at zero."""


@dataclass(frozen=True, eq=False, repr=False)
class Answer:
    """A question, the posterior of the effects that bear on it, and a verdict. Print it.

    Attributes
    ----------
    question
        What was asked, in words.
    verdict
        True, False, or None if the data cannot tell. It rests on intervals that are widened to
        hold all together (Bonferroni). An effect exists if one of them excludes zero, and none does
        if all lie within 0.1 of zero. A least-squares fit has no intervals, and so no verdict.
    table
        For each effect: `median`, `lower`, `upper`, and the probability that it is `positive`. Of more than 60, only
        the clearest are printed.
    draws
        The effects, with the dimensions (chain, draw, effect).
    """

    question: str
    verdict: bool | None
    table: pd.DataFrame
    draws: xr.DataArray

    def __repr__(self) -> str:
        word = {True: "Yes.", False: "No.", None: "The data cannot tell."}[self.verdict]
        lines = [f"{self.question} {word}"]
        table = self.table
        if len(table) > _MOST_PRINTED:
            beyond_zero = np.maximum(table["lower"], -table["upper"]).to_numpy()
            lines.append(
                f"Of {count(len(table), 'effect')}, {np.count_nonzero(beyond_zero > 0):,} have an interval that "
                f"excludes zero. These are the {_PRINTED_OF_MANY} clearest, and .table has them all."
            )
            table = table.iloc[np.argsort(-beyond_zero, kind="stable")[:_PRINTED_OF_MANY]]
        lines.append(table.to_string(float_format="{:.2f}".format, index_names=False))
        return "\n".join(lines)


def _answer(
    question: str,
    effects: Mapping[str, np.ndarray],
    parameters: xr.Dataset,
    terms: Terms,
    interval: float,
    *,
    effect_means_yes: bool,
) -> Answer:
    """Summarise the draws of some named effects, and answer a question that turns on whether any exists."""
    values = np.column_stack([np.ravel(effect) for effect in effects.values()])
    tail = (1 - probability("interval", interval)) / 2

    exists = _any_effect(values, tail)
    is_point_estimate = len(values) == 1 and bool(terms.family.priors.estimated(terms.ndim))
    verdict = None if exists is None or is_point_estimate else exists == effect_means_yes

    median, lower, upper = np.quantile(values, [0.5, tail, 1 - tail], axis=0)
    summary = {"median": median, "lower": lower, "upper": upper, "positive": (values > 0).mean(axis=0)}
    table = pd.DataFrame(summary, pd.Index(list(effects), name="effect"))

    coords = {"chain": parameters["chain"].to_numpy(), "draw": parameters["draw"].to_numpy(), "effect": list(effects)}
    by_chain = values.reshape(parameters.sizes["chain"], parameters.sizes["draw"], -1)
    return Answer(question, verdict, table, xr.DataArray(by_chain, coords, list(coords)))


def _any_effect(values: np.ndarray, tail: float) -> bool | None:
    """Whether any of (draws, effects) differs from zero, or None if the draws cannot tell. See `Answer.verdict`."""
    shared_tail = tail / values.shape[1]
    low, high = np.quantile(values, [shared_tail, 1 - shared_tail], axis=0)
    if shared_tail * len(values) < 1:
        # The draws do not reach so far into the tails. Among thousands of effects, some would miss zero by chance.
        reach = -ndtri(shared_tail) * values.std(axis=0)
        low = np.minimum(low, values.mean(axis=0) - reach)
        high = np.maximum(high, values.mean(axis=0) + reach)
    if ((low > 1e-9) | (high < -1e-9)).any():
        return True
    if max(-low.min(), high.max()) < NEGLIGIBLE:
        return False
    return None


def _matrices(parameters: xr.Dataset, name: str) -> np.ndarray:
    """A parameter as (chains, draws, variables, variables)."""
    return parameters[name].transpose("chain", "draw", *PAIR).to_numpy()


def intrinsic_correlation(parameters: xr.Dataset, terms: Terms, interval: float) -> Answer:
    """Whether all the sills are proportional. See `Coregionalization.intrinsic_correlation`."""
    structures = terms.family.names
    variables = variables_of(parameters)
    if len(structures) < 2 or len(variables) < 2:
        raise InputError(
            "With one structure or one variable, the correlation is intrinsic by construction. Fit two or more "
            "of each to ask whether it is."
        )
    if any(map(is_convolved, terms.family.structures)):
        raise InputError(
            "Variables with ranges or orders of their own are not intrinsically correlated, whatever their sills. Fit "
            "one range for all to ask this, or use coherence."
        )
    effects = {}
    for first, second in combinations(structures, 2):
        difference = _matrices(parameters, f"{first}_correlation") - _matrices(parameters, f"{second}_correlation")
        first_variance = diagonals(_matrices(parameters, f"{first}_sill"))
        second_variance = diagonals(_matrices(parameters, f"{second}_sill"))
        share = first_variance / np.maximum(first_variance + second_variance, _TINY)
        for (i, one), (j, other) in combinations(enumerate(variables), 2):
            effects[f"correlation of {one} and {other}: {first} minus {second}"] = difference[..., i, j]
            effects[f"share of {first} in {first} + {second}: {one} minus {other}"] = share[..., i] - share[..., j]
    return _answer("Is the correlation intrinsic?", effects, parameters, terms, interval, effect_means_yes=False)


def self_krigeability(parameters: xr.Dataset, terms: Terms, variable: str, interval: float) -> Answer:
    """Whether a variable's cross-variograms are multiples of its own. See `Coregionalization.self_krigeability`."""
    family = terms.family
    variables = variables_of(parameters)
    check_choice("variable", variable, variables)
    family.check_bounded("a variance to compare its sills by")
    has_extra_terms = len(family.parity) > len(family.structures)
    if len(variables) < 2 or has_extra_terms or family.separates_variables:
        raise InputError(
            "This question needs an LMC of two or more variables, without delays or their own ranges. Fit one."
        )

    target = variables.index(variable)
    sills = np.array([_matrices(parameters, f"{name}_sill") for name in family.names])
    total = sills.sum(axis=0)
    sd = deviations(total)
    # Each variable's residual is what its regression on the target leaves, over all scales together.
    slopes = total[..., target, :] / total[..., target, target, None]
    with_residuals = sills[..., target, :] - slopes * sills[..., target, target, None]
    scaled = with_residuals / np.maximum(sd * sd[..., target, None], _TINY)

    effects = {}
    for structure, in_structure in zip(family.names, scaled, strict=True):
        for index, other in enumerate(variables):
            if index != target:
                effects[f"{structure}: {variable} with the residual of {other}"] = in_structure[..., index]
    return _answer(f"Is {variable} self-krigeable?", effects, parameters, terms, interval, effect_means_yes=False)


def _odd_part(terms: Terms, draw: Draw, lags: np.ndarray) -> np.ndarray:
    """The odd part of the cross-correlations, as (lags, variables, variables)."""
    covariance = terms.covariance(draw, np.vstack([np.zeros(terms.ndim), lags]))
    sd = deviations(covariance[0])
    at_lags = covariance[1:]
    return (at_lags - at_lags.mT) / (2 * np.outer(sd, sd))


def _lags_to_search(parameters: xr.Dataset, terms: Terms) -> np.ndarray:
    """Lags in all directions out to the longest range, and those at which a delay or shift peaks."""
    typical = parameters.median(["chain", "draw"])
    ranges = [typical_range(structure, parameters) for structure in terms.family.ranged] or [1.0]
    lengths = np.geomspace(min(ranges) / 30, max(ranges), 40)
    rays = (lengths[:, None, None] * _unit_lags(parameters, terms)).reshape(-1, terms.ndim)
    if terms.family.has_time and not terms.family.is_directional:
        durations = [float(typical[name]) for name in typical if str(name).endswith("_duration")] or [1.0]
        rays = np.outer(np.geomspace(min(durations) / 30, max(durations), 40), np.eye(terms.ndim)[-1])
    lags = np.vstack([rays, *_peak_lags(typical, terms.ndim)])
    # Of a lag and its opposite, take the one whose largest entry is positive.
    largest_entry = np.take_along_axis(lags, np.abs(lags).argmax(axis=1, keepdims=True), axis=1)
    return lags * np.sign(largest_entry)


def _unit_lags(parameters: xr.Dataset, terms: Terms) -> np.ndarray:
    """Lags of length one that are spread evenly over all directions, in each distinct metric of the structures."""
    metrics = [typical_metric(terms.family, structure, parameters, terms.ndim) for structure in terms.family.ranged]
    distinct = np.unique(metrics or [np.eye(terms.ndim)], axis=0)
    return np.vstack([directions(terms.ndim) @ np.linalg.inv(metric).T for metric in distinct])


def _peak_lags(typical: xr.Dataset, ndim: int) -> list[np.ndarray]:
    """Each delay and shift, and the differences between the delays of a structure's variables."""
    lags = []
    for name, vectors in typical.items():
        if "axis" in vectors.dims and not str(name).endswith("_frequency"):
            ends = np.vstack([np.zeros(ndim), vectors.to_numpy()])
            lags += [first - second for first, second in combinations(ends, 2) if (first != second).any()]
    return lags


def strongest_asymmetry(parameters: xr.Dataset, terms: Terms) -> tuple[np.ndarray, np.ndarray]:
    """For each pair of variables: the size of the largest mean odd part, and its lag."""
    terms.family.check_bounded("cross-correlations. Look at its delays or odd sills in the posterior")
    lags = _lags_to_search(parameters, terms)
    draws = draws_of(parameters)
    some_draws = draws[:: math.ceil(len(draws) / 100)]
    sizes = np.abs(sum(_odd_part(terms, draw, lags) for draw in some_draws)) / len(some_draws)
    return sizes.max(axis=0), lags[sizes.argmax(axis=0)]


def asymmetry(parameters: xr.Dataset, terms: Terms, interval: float) -> Answer:
    """Whether any cross-covariance has an odd part. See `Coregionalization.asymmetry`."""
    variables = variables_of(parameters)
    has_odd_terms = (terms.family.parity < 0).any()
    has_velocity = any(structure.velocity is not None for structure in terms.family.structures)
    if has_velocity and not (terms.family.delayed or has_odd_terms):
        raise InputError("This model's only asymmetry is its velocity. See whether that posterior holds zero.")
    if len(variables) < 2 or not (terms.family.delayed or has_odd_terms):
        raise InputError(
            "This model is symmetric by construction. To ask whether the data are, fit a BMC, or a structure "
            'with delay="free", to two or more variables.'
        )
    earlier, later = np.triu_indices(len(variables), 1)
    _, lag_of_pair = strongest_asymmetry(parameters, terms)
    lags = lag_of_pair[later, earlier]
    own_lag = np.arange(len(lags))
    odd_parts = np.array([_odd_part(terms, draw, lags)[own_lag, later, earlier] for draw in draws_of(parameters)])

    effects = {}
    for head, tail, lag, odd_part in zip(later, earlier, lags, odd_parts.T, strict=True):
        without_rounding = np.where(np.abs(lag) > 1e-10 * np.abs(lag).max(), lag, 0)
        written_lag = ", ".join(f"{entry:.3g}" for entry in without_rounding)
        effects[f"odd part of {variables[head]} with {variables[tail]} at lag ({written_lag})"] = odd_part
    return _answer("Is there asymmetry?", effects, parameters, terms, interval, effect_means_yes=True)


def scale_correlation(parameters: xr.Dataset, terms: Terms, interval: float) -> Answer:
    """Whether the components of different scales correlate. See `Coregionalization.scale_correlation`."""
    if not isinstance(terms.family, CombinationsFamily):
        raise InputError("This model has independent scales by construction. Fit an LCCM to ask whether they are.")
    effects = {}
    for first, second in terms.family.pairs:
        cross = _matrices(parameters, cross_key(first.name, second.name))
        first_sd = deviations(_matrices(parameters, name_of(first, "sill")))
        second_sd = deviations(_matrices(parameters, name_of(second, "sill")))
        bound = first_sd[..., :, None] * second_sd[..., None, :]
        scaled = (cross + cross.mT) / np.maximum(bound + bound.mT, _TINY)
        for (i, one), (j, other) in combinations_with_replacement(enumerate(variables_of(parameters)), 2):
            of_variables = one if i == j else f"{one} and {other}"
            effects[f"{first.name} with {second.name}: {of_variables}"] = scaled[..., i, j]
    return _answer("Are the scales correlated?", effects, parameters, terms, interval, effect_means_yes=True)
