"""Figures. Each function returns a Matplotlib figure, to show or to save with `savefig`."""

from bayesgeo.output.map_plots import components, factors, maps
from bayesgeo.output.parameter_plots import correlations, scales

__all__ = ["components", "correlations", "factors", "maps", "scales"]
