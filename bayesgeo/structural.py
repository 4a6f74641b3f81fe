"""Structural analysis of the data, beyond `bayesgeo.variogram`. A model's own is in `Coregionalization`."""

from bayesgeo.analysis.borders import border_effects
from bayesgeo.analysis.combinations import combination, cross_from_sums, multivariable
from bayesgeo.analysis.diagonalisation import autocorrelation_factors, diagonalisation
from bayesgeo.analysis.dispersion import growing_components
from bayesgeo.analysis.experimental import cross_covariance, variogram_map
from bayesgeo.analysis.sectors import sector_variances, variogram_from_sectors
from bayesgeo.analysis.shapes import suggest
from bayesgeo.analysis.windows import variogram_from_variances, window_variances

__all__ = [
    "autocorrelation_factors",
    "border_effects",
    "combination",
    "cross_covariance",
    "cross_from_sums",
    "diagonalisation",
    "growing_components",
    "multivariable",
    "sector_variances",
    "suggest",
    "variogram_from_sectors",
    "variogram_from_variances",
    "variogram_map",
    "window_variances",
]
