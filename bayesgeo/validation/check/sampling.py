"""Were the samples taken more densely where the values are high, or low?"""

from collections.abc import Iterator

import numpy as np
from scipy import stats

from bayesgeo.data.declustering import cell_weights
from bayesgeo.problem.geometry import spacing
from bayesgeo.problem.geometry.ordering import evenly_spread
from bayesgeo.problem.observation.recoding import NormalScores
from bayesgeo.validation.check.findings import FEWEST_VALUES, Finding
from bayesgeo.validation.check.residuals import Residuals
from bayesgeo.validation.check.subset import MOST_VALUES, Subset, points_of

_CELL = 2.0
"""The side of a declustering cell, in mean spacings."""

_LEAST_SHIFT = 0.1
_MATERIAL_SHIFT = 0.25
"""How far declustering moves the mean, in sds of the variable."""


def findings(residuals: Residuals, variable: int) -> Iterator[Finding]:
    """Compare the declustered mean with the plain one. The model says how far they may differ by chance."""
    observations = residuals.observations
    own = points_of(residuals, variable)
    on_map = residuals.positions[own]
    if observations.samples.time:
        map_axes = on_map.shape[1] - 1
        on_map = residuals.problem.places[own, :map_axes] @ residuals.metric[:map_axes, :map_axes].T
    places = np.unique(on_map, axis=0)
    if len(places) < FEWEST_VALUES:
        return
    weights = cell_weights(on_map, _CELL * spacing.mean_spacing(places))
    some = evenly_spread(len(own), MOST_VALUES)
    subset = Subset(residuals, variable, own[some])
    contrast = subset.contrasts @ (subset.contrasts.T @ (weights[some] - weights[some].mean()))
    sd = np.sqrt(contrast @ subset.covariance @ contrast) * max(residuals.unit[variable], 1)
    difference = contrast @ subset.values
    shift = abs(difference) / len(some) / subset.values.std()
    if shift < _LEAST_SHIFT or abs(difference) < stats.norm.isf(residuals.level / 2) * sd:
        return

    name = observations.variables[variable]
    original = observations.original[own]
    setting = observations.settings[variable]
    # Kriging declusters by itself. Only a transform that was fitted to the values as they stand is misled.
    is_misled = setting is not None and not isinstance(setting, NormalScores)
    remedy = "Kriging allows for that, but plain summaries do not: weight those by Samples.declustering_weights."
    if is_misled:
        remedy = 'Its transform was fitted to that excess. Use NormalScores(cell=...) or transform="auto".'
    text = (
        f"{name} was sampled more densely where it is {'high' if difference < 0 else 'low'}: its values average "
        f"{original.mean():.3g}, but {np.average(original, weights=weights):.3g} once declustered. {remedy} If sites "
        "were chosen by another variable, add that one to the model."
    )
    yield Finding("sampling", name, text, bool(is_misled and shift > _MATERIAL_SHIFT))
