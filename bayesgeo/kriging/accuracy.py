"""The errors that approximations measure where they are used, on their way to a result's attributes."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from bayesgeo.errors import warn

NEIGHBOURHOOD = "neighbourhood_error"
WORST_NEIGHBOURHOOD = "neighbourhood_error_max"
DRIFT = "drift_error"
VARIANCE = "variance_error"
SOLVER = "solver_error"
VARIOGRAM = "variogram_error"
SPREAD = "spread_error"

KINDS = (NEIGHBOURHOOD, WORST_NEIGHBOURHOOD, DRIFT, VARIANCE, SOLVER, VARIOGRAM, SPREAD)
OF_MAPS = (NEIGHBOURHOOD, WORST_NEIGHBOURHOOD, VARIANCE)
OF_SIMULATIONS = (NEIGHBOURHOOD, WORST_NEIGHBOURHOOD, VARIOGRAM)

LIMITS = {NEIGHBOURHOOD: 0.05, WORST_NEIGHBOURHOOD: 0.25, SOLVER: 0.05, VARIOGRAM: 0.02, SPREAD: 0.05}
"""An error that is still above its limit, when no more refinement can be afforded, gives a warning."""

_MESSAGES = {
    NEIGHBOURHOOD: (
        "Local neighbourhoods move these results by about {:.2f} kriging sd (root mean square), even at the largest "
        'size that is affordable. Use neighbourhood="global" (up to 10,000 values), or composite the samples.'
    ),
    WORST_NEIGHBOURHOOD: (
        "At some targets, local neighbourhoods move these results by {:.2f} kriging sd, even at the largest size that "
        'is affordable. Use neighbourhood="global" (up to 10,000 values), or composite the samples.'
    ),
    SOLVER: (
        "The system of all the variables could not be solved accurately under every draw (an error of {:.2f} kriging "
        "sd). Add a nugget to the model, or map fewer variables."
    ),
    VARIOGRAM: (
        "The variogram of the simulated fields misses the model's by up to {:.1%} of a structure's sill, even on the "
        "most neighbours that are affordable. Simulate fewer targets at a time, or use a rougher structure."
    ),
    SPREAD: (
        "The realisations spread about {:.0%} more widely than the kriging sd. The data fix this smooth field more "
        "closely than so many points can be drawn together. Simulate fewer targets at a time, or use predict."
    ),
}


class MeasuredErrors:
    """The largest error of each kind that was measured for one result. Zero means that nothing was approximated."""

    def __init__(self, *kinds: str) -> None:
        self.largest = dict.fromkeys(kinds, 0.0)

    def record(self, kind: str, error: float) -> None:
        self.largest[kind] = float(np.maximum(self.largest.get(kind, 0.0), error))

    def include(self, other: "MeasuredErrors") -> None:
        """Record what was measured for a part of the result."""
        for kind, error in other.largest.items():
            self.record(kind, error)

    def attach[Result: (xr.Dataset, xr.DataArray)](self, result: Result) -> Result:
        """Return the result with the errors among its attributes, and warn of those that are too large or NaN."""
        excessive = [kind for kind, limit in LIMITS.items() if not self.largest.get(kind, 0.0) <= limit]
        if NEIGHBOURHOOD in excessive and WORST_NEIGHBOURHOOD in excessive:
            excessive.remove(WORST_NEIGHBOURHOOD)
        for kind in excessive:
            warn(_MESSAGES[kind].format(self.largest[kind]))
        return result.assign_attrs(self.largest)


class Estimates(NamedTuple):
    """Means and variances of some quantities at some targets, each as (quantities, targets)."""

    mean: np.ndarray
    variance: np.ndarray

    def errors(self, reference: "Estimates") -> np.ndarray:
        """How far mean and sd together lie from a reference, in its sds. It is NaN where a value is known exactly."""
        sd = np.sqrt(reference.variance)
        distance = np.hypot(self.mean - reference.mean, np.sqrt(self.variance) - sd)
        return distance / np.where(sd > 0, sd, np.nan)
