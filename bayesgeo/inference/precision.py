"""A PyMC model for a user who runs PyMC in single precision."""

import pymc as pm
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable


class _KeepingType(Transform):
    """Another transform, with its results rounded to the type of its variable."""

    def __init__(self, usual: Transform, dtype: str) -> None:
        self.name = usual.name
        self._usual = usual
        self._dtype = dtype

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return self._usual.forward(value, *inputs).astype(self._dtype)

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return self._usual.backward(value, *inputs).astype(self._dtype)

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return self._usual.log_jac_det(value, *inputs)


def keep_types_in_transforms(model: pm.Model) -> None:
    """Have each transform of a variable in single precision return single precision.

    Some return double precision, such as that of a correlation matrix, and PyMC then cannot build the density.
    """
    for variable in model.free_RVs:
        usual = model.rvs_to_transforms[variable]
        if usual is not None and variable.dtype != "float64":
            del model.values_to_rvs[model.rvs_to_values[variable]]
            model.create_value_var(variable, default_transform=None, transform=_KeepingType(usual, variable.dtype))
