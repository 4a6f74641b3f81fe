"""Figures. Each function returns a Matplotlib figure, to show or to save with `savefig`."""

from bayesgeo.output.covariance_plots import cross_covariances
from bayesgeo.output.map_plots import components, factors, maps, probabilities, realisations
from bayesgeo.output.parameter_plots import correlations, scales
from bayesgeo.output.validation_plots import calibration

__all__ = [
    "calibration",
    "components",
    "correlations",
    "cross_covariances",
    "factors",
    "maps",
    "probabilities",
    "realisations",
    "scales",
]
