"""From a user's setting for one number to a variable in the current PyMC model."""

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgeo.covariance.priors import Prior, declare_prior
from bayesgeo.covariance.structure import EACH, Setting, Structure, label_of, name_of
from bayesgeo.errors import InputError, count


def declare_setting(name: str, setting: Setting, default: Prior) -> TensorVariable:
    """A constant for a number, or else a draw from the given or the default prior."""
    if isinstance(setting, float):
        return pt.constant(np.float64(setting))
    return declare_prior(setting if isinstance(setting, Prior) else default, name)


def declare_shape(structure: Structure, parameter: str, default: Prior, size: int) -> TensorVariable:
    """A parameter of a structure's kernel, which may be given for each of so many variables."""
    setting = getattr(structure, parameter)
    if isinstance(setting, tuple):
        return fixed_by_variable(structure, parameter, size)
    if setting == EACH:
        return declare_prior(default, name_of(structure, parameter), (size,))
    return declare_setting(name_of(structure, parameter), setting, default)


def fixed_by_variable(structure: Structure, parameter: str, size: int) -> TensorVariable:
    """The numbers that the user gave for each variable."""
    numbers = getattr(structure, parameter)
    if len(numbers) != size:
        raise InputError(
            f"{label_of(structure, parameter)} has {len(numbers)} numbers, but there are {count(size, 'variable')}. "
            "Give one for each, or one for all. Ranges that differ by direction take a ratio."
        )
    return pt.constant(np.array(numbers))
