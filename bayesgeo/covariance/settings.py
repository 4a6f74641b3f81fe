"""From a user's setting for one number to a variable in the current PyMC model."""

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgeo.covariance.priors import Prior, declare_prior
from bayesgeo.covariance.structure import Setting


def declare_setting(name: str, setting: Setting, default: Prior) -> TensorVariable:
    """A constant for a number, or else a draw from the given or the default prior."""
    if isinstance(setting, float):
        return pt.constant(np.float64(setting))
    return declare_prior(setting if isinstance(setting, Prior) else default, name)
