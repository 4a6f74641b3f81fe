"""The section that a report on many variables gives to each scale's leading factors."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from bayesgeo.analysis.coregionalization import thinned
from bayesgeo.analysis.eigenvectors import matching
from bayesgeo.analysis.matrices import quotient
from bayesgeo.output import factor_plots, map_plots
from bayesgeo.output.report_parts import Captioned, Part

_LISTED = 5
_MAPPED = 3
_MOST_DRAWS = 1000


def factor_parts(fit: Any, targets: Callable[[], Any], progress: bool) -> Iterator[Part]:
    """The loadings, and then the maps. `targets` gives the nodes, or says why there are none."""
    analysis = thinned(fit.coregionalization, _MOST_DRAWS).principal_components()
    yield (
        "The principal components of each structure, with every variable first divided by its total standard "
        "deviation. A percentage is a factor's share of its structure."
    )
    caption = "How each variable's component at a scale correlates with that scale's factors."
    yield Captioned(factor_plots.loadings(analysis, leading=_LISTED), caption)

    maps = fit.factors(targets(), progress=progress)
    if "member" not in maps.dims:
        maps = matched_to(analysis, maps)
    for structure in map_plots.mapped_structures(maps, None):
        caption = f"The leading factors of {structure}. Red is high in the variables that are red in the table above."
        yield Captioned(map_plots.factors_in_columns(maps, structure, _MAPPED), caption)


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
