"""Figures. Each function returns a Matplotlib figure, to show or to save with `savefig`."""

from bayesgeo.output.covariance_plots import cross_covariances
from bayesgeo.output.curve_plots import curves
from bayesgeo.output.factor_plots import correlation_circle, loadings
from bayesgeo.output.map_plots import clusters, components, factors, maps, probabilities, realisations
from bayesgeo.output.parameter_plots import correlations, scales
from bayesgeo.output.sample_plots import samples
from bayesgeo.output.series_plots import series
from bayesgeo.output.validation_plots import calibration
from bayesgeo.output.variogram_plots import variogram_check, variogram_map, variograms

__all__ = [
    "calibration",
    "clusters",
    "components",
    "correlation_circle",
    "correlations",
    "cross_covariances",
    "curves",
    "factors",
    "loadings",
    "maps",
    "probabilities",
    "realisations",
    "samples",
    "scales",
    "series",
    "variogram_check",
    "variogram_map",
    "variograms",
]
