"""Maps from a variable's own units to the scale on which it is modelled as Gaussian."""

from collections.abc import Mapping, Sequence

import numpy as np

from bayesgeo.errors import InputError, check_choice, count, rows, unknown


class Transform:
    """The identity, and the base of the others. All are increasing."""

    name = "none"

    def check(self, variable: str, values: np.ndarray, labels: np.ndarray) -> None:
        """Refuse values that have no transform."""

    def forward(self, values: np.ndarray) -> np.ndarray:
        return values

    def inverse(self, values: np.ndarray) -> np.ndarray:
        return values

    def log_jacobian(self, values: np.ndarray) -> np.ndarray:
        """The log of the slope of `forward`."""
        return np.zeros_like(values)

    def moments(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance, in original units, of a normal on the transformed scale."""
        return mean, variance


class Log(Transform):
    """The natural logarithm."""

    name = "log"

    def check(self, variable: str, values: np.ndarray, labels: np.ndarray) -> None:
        if (bad := values <= 0).any():
            raise InputError(
                f"{variable} has {count(bad.sum(), 'value')} <= 0 ({rows(labels[bad])}), so "
                'transform="log" cannot apply. Set them to NaN if they were not measured, or take '
                'the log of other variables only: transform={"name": "log"}.'
            )

    def forward(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(values, 0))

    def inverse(self, values: np.ndarray) -> np.ndarray:
        return np.exp(values)

    def log_jacobian(self, values: np.ndarray) -> np.ndarray:
        return -np.log(values)

    def moments(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        expectation = np.exp(mean + variance / 2)
        return expectation, expectation**2 * np.expm1(variance)


_BY_NAME = {kind.name: kind() for kind in (Transform, Log)}

type TransformSetting = str | Mapping[str, str] | None


def checked(setting: TransformSetting) -> TransformSetting:
    """Check the `transform` argument of a model, and return it in its plainest form."""
    if isinstance(setting, Mapping):
        return {name: str(checked(each) or "none") for name, each in setting.items()} or None
    if setting is not None:
        check_choice("transform", setting, list(_BY_NAME))
    return None if setting == "none" else setting


def by_variable(setting: TransformSetting, variables: Sequence[str]) -> list[Transform]:
    """The transform of each variable."""
    if not isinstance(setting, Mapping):
        return [_BY_NAME[setting or "none"]] * len(variables)
    for name in setting:
        if name not in variables:
            raise unknown("variable to transform named", name, variables)
    return [_BY_NAME[setting.get(name, "none")] for name in variables]
