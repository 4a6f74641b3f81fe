"""The factors of a report: which are mapped, and what each of them means."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from bayesgeo.analysis.eigenvectors import matching
from bayesgeo.analysis.matrices import quotient
from bayesgeo.output import factor_plots
from bayesgeo.output.report_parts import Captioned, Part
from bayesgeo.output.report_words import Estimate, joined, percent

_LISTED = 5
_NAMED_VARIABLES = 6

_LEAST_CORRELATION = 0.4
"""A variable is named with a factor if the whole interval of their correlation lies beyond this."""


def loading_parts(analysis: xr.Dataset) -> Iterator[Part]:
    """The loadings of each structure's leading factors."""
    yield (
        "The principal components of each structure, with every variable first divided by its total standard "
        "deviation. A percentage is a factor's share of its structure."
    )
    caption = "How each variable's component at a scale correlates with that scale's factors."
    yield Captioned(factor_plots.loadings(analysis, leading=_LISTED), caption)


def meanings(analysis: xr.Dataset, maps: xr.Dataset, leading: int) -> dict[tuple[str, int], str]:
    """A sentence or two on each of the leading factors of the mapped structures, by structure and number."""
    found = {}
    for structure in maps["structure"].to_numpy().tolist():
        for number in maps["factor"].to_numpy().tolist()[:leading]:
            if number == 1 or maps["explained"].sel(structure=structure, factor=number) > 0:
                found[structure, number] = _meaning(analysis.sel(structure=structure, factor=number))
    return found


def _meaning(factor: xr.Dataset) -> str:
    share = Estimate.of(factor["explained"]).text(percent)
    opening = f"Factor {factor['factor'].item()} holds {share} of the variation at this scale."
    if "member" in factor.dims:
        return f"{opening} It is a pair of fields, X and Y."

    draws = factor["factor_correlation"].fillna(0)
    correlations = {name: Estimate.of(draws.sel(variate=name)) for name in draws["variate"].to_numpy().tolist()}
    ranked = sorted(correlations, key=lambda name: -abs(correlations[name].median))
    sides = {
        "more": [name for name in ranked if correlations[name].lower > _LEAST_CORRELATION],
        "less": [name for name in ranked if correlations[name].upper < -_LEAST_CORRELATION],
    }
    links = [f"{side} {joined(names, _NAMED_VARIABLES)}" for side, names in sides.items() if names]
    if not links:
        return f"{opening} No variable is clearly tied to it."
    return f"{opening} High values, in red, go with {', and with '.join(links)}."


def matched_to(analysis: xr.Dataset, maps: xr.Dataset) -> xr.Dataset:
    """Number and sign the mapped factors as in the analysis. The two rest on different draws, and could disagree."""
    dims = ("structure", "variate", "factor")
    reference = analysis["loading"].mean(["chain", "draw"]).transpose(*dims).to_numpy()
    mapped = maps["loading"].transpose(*dims).to_numpy()
    total_sd = np.sqrt((reference**2).sum(axis=(0, 2)))[:, None]
    overlaps = _unit_columns(quotient(reference, total_sd)).mT @ _unit_columns(quotient(mapped, total_sd))

    by_structure = []
    for index, overlap in enumerate(overlaps):
        order, signs = matching(overlap)
        own = maps.isel(structure=[index], factor=order).assign_coords(factor=maps["factor"])
        sign = xr.DataArray(signs, dims="factor")
        explained = analysis["explained"].isel(structure=[index]).median(["chain", "draw"])
        by_structure.append(own.assign(mean=own["mean"] * sign, loading=own["loading"] * sign, explained=explained))
    return xr.concat(by_structure, "structure", data_vars="minimal", coords="minimal", compat="override")


def _unit_columns(matrices: np.ndarray) -> np.ndarray:
    matrices = np.nan_to_num(matrices)
    return np.nan_to_num(quotient(matrices, np.linalg.norm(matrices, axis=-2, keepdims=True)))
