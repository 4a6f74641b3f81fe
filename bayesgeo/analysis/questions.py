"""Direct answers to questions about a coregionalization, as posterior summaries."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement

import numpy as np
import pandas as pd
import xarray as xr

from bayesgeo.covariance.directions import directions
from bayesgeo.covariance.lccm import CombinationsFamily, cross_key
from bayesgeo.covariance.structure import name_of
from bayesgeo.covariance.terms import Draw, Terms, draws_of
from bayesgeo.errors import InputError, check_choice, probability

NEGLIGIBLE = 0.1
"""Effects that are surely smaller than this, and may be zero, count as none."""


@dataclass(frozen=True, eq=False, repr=False)
class Answer:
    """A question, the posterior of the effects that bear on it, and a verdict. Print it.

    Attributes
    ----------
    verdict
        True, False, or None if the data cannot tell. It rests on intervals that are widened to
        hold all together (Bonferroni). An effect exists if one of them excludes zero, and none does
        if all lie within 0.1 of zero. A least-squares fit has no intervals, and so no verdict.
    table
        For each effect: `median`, `lower`, `upper`, and the probability that it is `positive`.
    draws
        The effects, with the dimensions (chain, draw, effect).
    """

    question: str
    verdict: bool | None
    table: pd.DataFrame
    draws: xr.DataArray

    def __repr__(self) -> str:
        word = {True: "Yes.", False: "No.", None: "The data cannot tell."}[self.verdict]
        return f"{self.question} {word}\n{self.table.to_string(float_format='{:.2f}'.format, index_names=False)}"


def _answer(
    question: str,
    effects: Mapping[str, np.ndarray],
    parameters: xr.Dataset,
    terms: Terms,
    interval: float,
    *,
    if_effect: bool,
) -> Answer:
    values, tail = np.column_stack([np.ravel(x) for x in effects.values()]), (1 - probability("interval", interval)) / 2
    low, high = np.quantile(values, [tail / len(effects), 1 - tail / len(effects)], axis=0)
    verdict = None
    if ((low > 1e-9) | (high < -1e-9)).any():
        verdict = if_effect
    elif max(-low.min(), high.max()) < NEGLIGIBLE:
        verdict = not if_effect
    if len(values) == 1 and terms.family.priors.estimated(terms.ndim):
        verdict = None
    summary = dict(zip(("median", "lower", "upper"), np.quantile(values, [0.5, tail, 1 - tail], axis=0), strict=True))
    table = pd.DataFrame(summary | {"positive": (values > 0).mean(axis=0)}, pd.Index(list(effects), name="effect"))
    coords = {"chain": parameters["chain"].to_numpy(), "draw": parameters["draw"].to_numpy(), "effect": list(effects)}
    shaped = values.reshape(parameters.sizes["chain"], parameters.sizes["draw"], -1)
    return Answer(question, verdict, table, xr.DataArray(shaped, coords, list(coords)))


def _matrices(parameters: xr.Dataset, name: str) -> np.ndarray:
    return parameters[name].transpose("chain", "draw", "variate", "variate2").to_numpy()


def intrinsic_correlation(parameters: xr.Dataset, terms: Terms, interval: float) -> Answer:
    """See `Coregionalization.intrinsic_correlation`."""
    names, variables = terms.family.names, parameters["variate"].to_numpy()
    if len(names) < 2 or len(variables) < 2:
        raise InputError(
            "With one structure or one variable, the correlation is intrinsic by construction. Fit two or more "
            "of each to ask whether it is."
        )
    effects = {}
    for u, v in combinations(names, 2):
        difference = _matrices(parameters, f"{u}_correlation") - _matrices(parameters, f"{v}_correlation")
        first, second = (np.einsum("...ii->...i", _matrices(parameters, f"{name}_sill")) for name in (u, v))
        share = first / np.maximum(first + second, 1e-300)
        for (i, a), (j, b) in combinations(enumerate(variables), 2):
            effects[f"correlation of {a} and {b}: {u} minus {v}"] = difference[..., i, j]
            effects[f"share of {u} in {u} + {v}: {a} minus {b}"] = share[..., i] - share[..., j]
    return _answer("Is the correlation intrinsic?", effects, parameters, terms, interval, if_effect=False)


def self_krigeability(parameters: xr.Dataset, terms: Terms, variable: str, interval: float) -> Answer:
    """See `Coregionalization.self_krigeability`."""
    family, variables = terms.family, parameters["variate"].to_numpy().tolist()
    check_choice("variable", variable, variables)
    family.check_bounded("a variance to compare its sills by")
    if len(variables) < 2 or len(family.parity) > len(family.structures) or family.delayed:
        raise InputError("This question needs an LMC of two or more variables, without delays. Fit one.")
    sills, own = np.array([_matrices(parameters, f"{name}_sill") for name in family.names]), variables.index(variable)
    total = sills.sum(axis=0)
    sd, slope = np.sqrt(np.einsum("...ii->...i", total)), total[..., own, :] / total[..., own, own, None]
    left = (sills[..., own, :] - slope * sills[..., own, own, None]) / np.maximum(sd * sd[..., own, None], 1e-300)
    effects = {
        f"{name}: {variable} with the residual of {other}": left[u, ..., j]
        for u, name in enumerate(family.names)
        for j, other in enumerate(variables)
        if j != own
    }
    return _answer(f"Is {variable} self-krigeable?", effects, parameters, terms, interval, if_effect=False)


def _odd_part(terms: Terms, draw: Draw, lags: np.ndarray) -> np.ndarray:
    covariance = terms.covariance(draw, np.vstack([0 * lags[:1], lags]))
    sd = np.sqrt(np.diag(covariance[0]))
    return (covariance[1:] - covariance[1:].mT) / (2 * np.outer(sd, sd))


def telling_lags(parameters: xr.Dataset, terms: Terms) -> np.ndarray:
    """Lags in all directions out to the longest range, and those at which a delay or shift peaks."""
    typical = parameters.median(["chain", "draw"])
    ranges = [typical[name_of(s, "range")].item() for s in terms.family.ranged] or [1.0]
    lengths = np.geomspace(min(ranges) / 30, max(ranges), 40)
    lags = [(lengths[:, None, None] * directions(terms.ndim)).reshape(-1, terms.ndim)]
    for name, vector in typical.items():
        if "axis" in vector.dims and not str(name).endswith("_frequency"):
            ends = np.vstack([np.zeros(terms.ndim), vector.to_numpy()])
            lags += [a - b for a, b in combinations(ends, 2) if (a != b).any()]
    every = np.vstack(lags)
    return every * np.sign(np.take_along_axis(every, np.abs(every).argmax(axis=1, keepdims=True), axis=1))


def strongest_asymmetry(parameters: xr.Dataset, terms: Terms) -> tuple[np.ndarray, np.ndarray]:
    """For each pair of variables: the size of the largest mean odd part, and its lag."""
    terms.family.check_bounded("cross-correlations. Look at its delays or odd sills in the posterior")
    draws, lags = draws_of(parameters), telling_lags(parameters, terms)
    size = np.abs(np.mean([_odd_part(terms, draw, lags) for draw in draws[:: -(-len(draws) // 100)]], axis=0))
    return size.max(axis=0), lags[size.argmax(axis=0)]


def asymmetry(parameters: xr.Dataset, terms: Terms, interval: float) -> Answer:
    """See `Coregionalization.asymmetry`."""
    variables = parameters["variate"].to_numpy()
    if len(variables) < 2 or not (terms.family.delayed or (terms.family.parity < 0).any()):
        raise InputError(
            "This model is symmetric by construction. To ask whether the data are, fit a BMC, or a structure "
            'with delay="free", to two or more variables.'
        )
    earlier, later = np.triu_indices(len(variables), 1)
    lags = strongest_asymmetry(parameters, terms)[1][later, earlier]
    odd = np.array(
        [_odd_part(terms, draw, lags)[np.arange(len(lags)), later, earlier] for draw in draws_of(parameters)]
    )
    labels = [
        f"odd part of {variables[i]} with {variables[j]} at lag ({', '.join(f'{x + 0:.3g}' for x in lag)})"
        for i, j, lag in zip(later, earlier, lags, strict=True)
    ]
    return _answer(
        "Is there asymmetry?", dict(zip(labels, odd.T, strict=True)), parameters, terms, interval, if_effect=True
    )


def scale_correlation(parameters: xr.Dataset, terms: Terms, interval: float) -> Answer:
    """See `Coregionalization.scale_correlation`."""
    if not isinstance(terms.family, CombinationsFamily):
        raise InputError("This model has independent scales by construction. Fit an LCCM to ask whether they are.")
    effects = {}
    for u, v in terms.family.pairs:
        cross = _matrices(parameters, cross_key(u.name, v.name))
        first, second = (np.sqrt(np.einsum("...ii->...i", _matrices(parameters, name_of(s, "sill")))) for s in (u, v))
        bound = first[..., :, None] * second[..., None, :]
        scaled = (cross + cross.mT) / np.maximum(bound + bound.mT, 1e-300)
        for (i, a), (j, b) in combinations_with_replacement(enumerate(parameters["variate"].to_numpy()), 2):
            effects[f"{u.name} with {v.name}: {a if i == j else f'{a} and {b}'}"] = scaled[..., i, j]
    return _answer("Are the scales correlated?", effects, parameters, terms, interval, if_effect=True)
