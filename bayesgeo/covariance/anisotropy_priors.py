"""The default priors of an anisotropy. They are centred on the survey's own shape, and have long tails.

Each is a smooth function of a standard normal z. Through sinh(z), a ratio 10,000 times the expected one lies about
three deviations out.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgeo.covariance import anisotropy, priors
from bayesgeo.covariance.offsets import Stretched
from bayesgeo.covariance.scales import Lengths
from bayesgeo.covariance.settings import declare_setting
from bayesgeo.covariance.structure import Structure, name_of

_ELLIPSE_SPREAD = 0.6
_RATIO_SPREAD = 1.2
"""Near the centre, the prior deviations of a log ratio: in each direction of the ellipse, and along a single axis."""

_STEEP_SLOPE = np.tan(np.radians(60))
"""95% of dips and rakes lie within this slope."""


def declare(structure: Structure, lengths: Lengths) -> dict[str, TensorVariable]:
    """Declare the anisotropy of a structure in the current PyMC model."""
    chosen = anisotropy.settings(structure, len(lengths.stretch))
    declared = {}
    if anisotropy.has_free_ellipse(chosen):
        declared["azimuth"], declared["ratio"] = _ellipse(name_of(structure, "ellipse"), lengths.stretch[:2, :2])
    for parameter, setting in chosen.items():
        name = name_of(structure, parameter)
        if parameter in declared:
            continue
        if setting != "free" or parameter == "azimuth":
            # Wrapped round the circle, this normal is uniform to within 2%.
            any_azimuth = priors.Normal(0, anisotropy.period_of(chosen) / 2)
            declared[parameter] = declare_setting(name, setting, any_azimuth)
        elif parameter == "ratio":
            declared[parameter] = _ratio(name, lengths.ratio)
        elif parameter == "vertical_ratio":
            # The thickness is relative to the geometric mean of the two ranges on the map.
            declared[parameter] = pt.sqrt(declared["ratio"]) * pt.exp(_log_ratio(name, lengths.thickness))
        else:
            declared[parameter] = _tilt(name, lengths.thickness)
    return {name_of(structure, parameter): declared[parameter] for parameter in chosen}


def _log_ratio(name: str, expected: float) -> TensorVariable:
    return np.log(expected) + np.float64(_RATIO_SPREAD) * pt.sinh(pm.Normal(f"{name}_latent"))


def _ratio(name: str, expected: float) -> TensorVariable:
    """A ratio under a given azimuth, which levels off smoothly at its limit of 1."""
    unlimited = _log_ratio(name, min(expected, 1.0))
    return pt.exp(-pt.softplus(-2 * unlimited) / 2)


def _tilt(name: str, thickness: float) -> TensorVariable:
    """A dip or a rake. The thinner the survey, the finer are the slopes that it can tell from level."""
    fine_slope = min(thickness, 1 / thickness)
    slope = Stretched.between(fine_slope, _STEEP_SLOPE).declare(name)
    return pt.arctan(slope) / anisotropy.DEGREE


def _ellipse(name: str, stretch: np.ndarray) -> tuple[TensorVariable, TensorVariable]:
    """An azimuth and a ratio, from an ellipse that favours no direction once the map is stretched.

    The latent vector points at twice the azimuth there, so it has no seam at 180 degrees, and no funnel at isotropy.
    An ellipse of unit area and ratio exp(-s) has the quadratic form
    cosh(s) I + sinh(s) [[cos 2a, -sin 2a], [-sin 2a, -cos 2a]], which carries over linearly to the model's axes.
    """
    latent = pm.Normal(f"{name}_latent", shape=2)
    # Chains are started at zero, where neither angle nor length has a derivative.
    north = latent[0] + np.float64(1e-9)
    east = latent[1]
    radius = pt.sqrt(north**2 + east**2)
    squash = np.float64(_ELLIPSE_SPREAD) * pt.sinh(radius)
    weights = pt.stack([pt.cosh(squash), pt.sinh(squash) * north / radius, pt.sinh(squash) * east / radius])

    basis = np.array([np.eye(2), [[1, 0], [0, -1]], [[0, -1], [-1, 0]]])
    forms = stretch.T @ basis @ stretch
    cosine_part = weights @ ((forms[:, 0, 0] - forms[:, 1, 1]) / 2)
    sine_part = weights @ -forms[:, 0, 1]
    azimuth = pt.arctan2(sine_part, cosine_part) / (2 * anisotropy.DEGREE)
    ratio = pt.exp(-pt.arcsinh(pt.sqrt(cosine_part**2 + sine_part**2)))
    return azimuth, ratio
