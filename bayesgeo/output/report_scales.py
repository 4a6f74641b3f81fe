"""A report's findings on the covariance model: at which scales the values vary, and what varies together."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr
from scipy.cluster.hierarchy import fcluster, linkage

from bayesgeo.analysis.matrices import diagonals
from bayesgeo.analysis.seriation import are_many
from bayesgeo.covariance.structure import Structure, changes_in_time, kernel_of
from bayesgeo.covariance.time_kernels import SiteEffect
from bayesgeo.data.samples import table_of
from bayesgeo.errors import count
from bayesgeo.output.report_words import Estimate, Finding, coefficient, joined, percent, rough
from bayesgeo.problem.observation.observations import Observations

_LISTED_PAIRS = 4
_LISTED_GROUPS = 4
_LISTED_ESTIMATES = 4

_WEAK = 0.2
_STRONG = 0.7
"""Bounds on a correlation. A word is earned by the end of the interval that is nearer to zero."""

_WITHIN_A_GROUP = 0.5

type _Pairs = dict[tuple[str, str], Estimate]


def scales(fit: Any, observations: Observations) -> Finding:
    """How far each structure reaches, and how much of the variation it holds."""
    posterior = fit.idata["posterior"].to_dataset()
    structures = fit.model.structures
    # Beside an unbounded structure there is no total to take a share of.
    has_shares = len(structures) > 1 and all(kernel_of(structure).is_bounded for structure in structures)

    sentences = []
    for structure in structures:
        parts = list(_reach(fit, posterior, structure))
        if has_shares:
            parts.append(_shares(posterior, structure, structures))
        sentences.append(f"The scale {_quoted(structure)} {' '.join(parts)}")
    if has_shares and any(str(name).endswith("_cross_sill") for name in posterior):
        sentences.append("The scales correlate with each other, and these shares leave out what they have in common.")
    if has_shares and not all(transform.is_linear for transform in observations.transforms):
        sentences.append("These are shares of the variance of the transformed values.")
    return Finding("At which scales the values vary", sentences)


def _quoted(structure: Structure) -> str:
    return f"\N{LEFT DOUBLE QUOTATION MARK}{structure.name}\N{RIGHT DOUBLE QUOTATION MARK}"


def _reach(fit: Any, posterior: xr.Dataset, structure: Structure) -> Iterator[str]:
    """Sentences on a structure's extent in space and time. The first one follows its name."""
    table = table_of(fit.samples)
    ranges, durations, velocities = (
        posterior.get(f"{structure.name}_{parameter}") for parameter in ("range", "duration", "velocity")
    )
    time_unit = table.time_unit

    if not kernel_of(structure).is_bounded:
        yield "is variation that keeps growing with distance. It has no range, and there is no total to share out."
    elif ranges is not None:
        yield f"is a pattern that links values up to about {_by_variable(ranges, table.length_unit)} apart."
        yield from _anisotropy(posterior, structure)
        across = np.linalg.norm(np.ptp(table.places[:, : len(fit.samples.coords)], axis=0))
        if not table.space.is_globe and (ranges.quantile(0.95, ["chain", "draw"]) > across).any():
            yield "It may reach beyond the survey, which cannot tell it well from a trend."
    elif isinstance(structure, SiteEffect):
        yield "is what belongs to each site itself, such as its exposure or its instrument."
    elif durations is not None or changes_in_time(structure):
        yield "is the same everywhere, and is variation in time."
    else:
        yield "does not carry from one place to the next: it is finer than the sampling, or error of measurement."

    if durations is not None:
        unit = f"units of {table.time}" if table.time and not time_unit else time_unit
        yield f"It lasts about {_by_variable(durations, unit)}."
    if velocities is not None:
        vector_dims = [dim for dim in velocities.dims if dim not in ("chain", "draw", "variate")]
        speeds = (velocities**2).sum(vector_dims) ** 0.5
        unit = f"{table.length_unit or 'units'} per {time_unit.removesuffix('s') or 'unit of time'}"
        yield f"Its speed of travel is {_by_variable(speeds, unit)}."


def _anisotropy(posterior: xr.Dataset, structure: Structure) -> Iterator[str]:
    ways = {"ratio": "across it", "vertical_ratio": "along the third axis"}
    ratios = [
        f"{Estimate.of(posterior[f'{structure.name}_{parameter}']).text(rough)} times as far {way}"
        for parameter, way in ways.items()
        if (posterior.get(f"{structure.name}_{parameter}", xr.DataArray(1)) != 1).any()
    ]
    if ratios:
        yield f"That is along its main direction. It reaches {joined(ratios)}."


def _by_variable(draws: xr.DataArray, unit: str) -> str:
    """A parameter that all variables share, or that each has for itself."""
    if "variate" not in draws.dims:
        return Estimate.of(draws).text(rough, unit)
    estimates = {name: Estimate.of(draws.sel(variate=name)) for name in draws["variate"].to_numpy().tolist()}
    return _listed_or_spanned(
        {name: f"{each.text(rough, unit)} for {name}" for name, each in estimates.items()}, estimates
    )


def _listed_or_spanned(texts: dict[str, str], estimates: dict[str, Estimate]) -> str:
    """The texts of a few variables, or those of the least and the greatest of more."""
    if len(texts) <= _LISTED_ESTIMATES:
        return joined(texts.values())
    least, *_, greatest = sorted(texts, key=estimates.__getitem__)
    return f"between {texts[least]} and {texts[greatest]}"


def _shares(posterior: xr.Dataset, structure: Structure, structures: Sequence[Structure]) -> str:
    variances = {each.name: diagonals(posterior[f"{each.name}_sill"].to_numpy()) for each in structures}
    total = sum(variances.values())
    shares = variances[structure.name] / np.where(total > 0, total, 1)
    names = posterior["variate"].to_numpy().tolist()
    estimates = {name: Estimate.of(shares[..., index]) for index, name in enumerate(names)}
    texts = {name: f"{estimate.text(percent)} for {name}" for name, estimate in estimates.items()}
    return f"Its share of the variation is {_listed_or_spanned(texts, estimates)}."


def together(fit: Any, observations: Observations) -> Finding:
    """The correlations in each structure. There is nothing to say of one variable."""
    posterior = fit.idata["posterior"].to_dataset()
    is_sampled = posterior.sizes["chain"] * posterior.sizes["draw"] > 1
    # The indicators of one variable correlate by their construction.
    indicators = set(observations.classes.names if observations.classes else ())

    sentences = []
    for structure in fit.model.structures:
        pairs = _pairs(posterior[f"{structure.name}_correlation"], indicators)
        if not pairs:
            continue
        if are_many(posterior.sizes["variate"]):
            parts = list(_of_many(pairs, is_sampled))
        else:
            parts = list(_of_few(pairs, is_sampled))
        if f"{structure.name}_delay" in posterior:
            parts.append("That is once the delays between the variables are taken out.")
        if f"{structure.name}_odd_sill" in posterior:
            parts.append("That is at one place; the model also lets one variable lead another.")
        sentences.append(f"At the scale {_quoted(structure)}, {' '.join(parts)}")
    if sentences:
        is_transformed = not all(transform.is_linear for transform in observations.transforms)
        of_what = " of the transformed values" if is_transformed else ""
        legend = f"The numbers are correlations{of_what}, on a scale from \N{MINUS SIGN}1 to 1."
        caveat = " They have no intervals, so the report cannot say which differ from zero."
        sentences.append(legend if is_sampled else legend + caveat)
    if sentences and observations.composition:
        sentences.append("Log-ratios share their parts, which alone can make them correlate.")
    return Finding("What varies together", sentences)


def _pairs(correlations: xr.DataArray, indicators: set[str]) -> _Pairs:
    """The correlation of each pair, with the surest and strongest first."""
    names = correlations["variate"].to_numpy().tolist()
    draws = np.nan_to_num(correlations.to_numpy()).reshape(-1, len(names), len(names))
    quantiles = np.quantile(draws, [0.5, 0.05, 0.95], axis=0)
    pairs = {
        (names[first], names[second]): Estimate(*quantiles[:, first, second].tolist())
        for first, second in combinations(range(len(names)), 2)
        if not {names[first], names[second]} <= indicators
    }
    return dict(sorted(pairs.items(), key=lambda item: (-_least_size(item[1]), -abs(item[1].median))))


def _least_size(correlation: Estimate) -> float:
    """How far the interval keeps from zero."""
    return 0.0 if correlation.holds_zero else min(abs(correlation.lower), abs(correlation.upper))


def _link(correlation: Estimate, is_sampled: bool) -> str:
    """The words that a correlation has earned."""
    if is_sampled and not correlation.has_interval:
        return "the model imposes the correlation of"
    if is_sampled and correlation.holds_zero:
        return "there is no clear link, since the interval holds zero, between"
    size = _least_size(correlation)
    way = "rise and fall together" if correlation.median > 0 else "move in opposite ways"
    if size >= _STRONG:
        return f"these {way} closely:"
    if size >= _WEAK:
        return f"these tend to {way}:"
    return f"these tend to {way}, perhaps only weakly:" if is_sampled else "there is little or no link between"


def _of_pairs(ranked: Sequence[tuple[tuple[str, str], Estimate]], is_sampled: bool) -> Iterator[str]:
    """A sentence for each kind of link. The first has no capital."""
    by_link: dict[str, list[str]] = {}
    for pair, correlation in ranked:
        text = f"{joined(pair)}, {correlation.text(coefficient)}"
        by_link.setdefault(_link(correlation, is_sampled), []).append(text)
    for number, (link, texts) in enumerate(by_link.items()):
        yield f"{link.capitalize() if number else link} {'; '.join(texts)}."


def _of_few(pairs: _Pairs, is_sampled: bool) -> Iterator[str]:
    ranked = list(pairs.items())
    yield from _of_pairs(ranked[:_LISTED_PAIRS], is_sampled)
    others = [correlation for _, correlation in ranked[_LISTED_PAIRS:] if correlation.has_interval]
    if others:
        in_doubt = sum(correlation.holds_zero for correlation in others)
        yield f"The interval holds zero for {in_doubt} of the other {count(len(others), 'estimated pair')}."
    elif len(ranked) > _LISTED_PAIRS and not is_sampled:
        yield "No other pair correlates more."


def _of_many(pairs: _Pairs, is_sampled: bool) -> Iterator[str]:
    estimated = [correlation for correlation in pairs.values() if correlation.has_interval]
    groups = _groups(pairs) if estimated or not is_sampled else []
    if groups:
        listed = [joined(group) for group in groups[:_LISTED_GROUPS]]
        if len(groups) > _LISTED_GROUPS:
            listed.append(f"and {count(len(groups) - _LISTED_GROUPS, 'further group')}")
        yield f"these groups rise and fall together: {'; '.join(listed)}."
        yield f"Within a group, every {'interval' if estimated else 'correlation'} lies above {_WITHIN_A_GROUP}."
    else:
        yield from _of_pairs(list(pairs.items())[:1], is_sampled)
        yield "No pair has a clearer link."
    if estimated:
        in_doubt = sum(correlation.holds_zero for correlation in estimated)
        yield f"The interval holds zero for {in_doubt:,} of {count(len(estimated), 'pair')}."
        if len(estimated) > in_doubt >= 0.8 * len(estimated):
            yield "Chance alone could account for many of the others."


def _groups(pairs: _Pairs) -> list[list[str]]:
    """Sets of variables in which every pair's interval lies above `_WITHIN_A_GROUP`, the largest first."""
    names = sorted({name for pair in pairs for name in pair})
    lower = {frozenset(pair): correlation.lower for pair, correlation in pairs.items()}
    distances = [max(1 - lower.get(frozenset(pair), 0), 0) for pair in combinations(names, 2)]
    labels = fcluster(linkage(distances, "complete"), np.nextafter(1 - _WITHIN_A_GROUP, 0), "distance")
    groups = [np.array(names)[labels == label].tolist() for label in np.unique(labels)]
    return sorted((group for group in groups if len(group) > 1), key=len, reverse=True)
