"""What a check finds, and how sure it must be."""

from typing import NamedTuple

LEVEL = 0.003
"""The chance that one kind of misfit is found where there is none. The variables share it."""

LEVEL_OF_PROPORTIONAL_EFFECT = 0.015
"""Errors that grow with the level are the commonest misfit by far, and so get a larger part of the 5% in all."""

FEWEST_VALUES = 25


class Finding(NamedTuple):
    """One misfit.

    Attributes
    ----------
    kind
        "outliers", "skew", "tails", "coverage", "level", "region", "covariate", "correlation", "anisotropy", "prior" or
        "sampling".
    subject
        The variable or the parameter.
    text
        What is wrong, how large it is, and the option that mends it.
    is_material
        Whether it would change a map enough for `fit` to warn of it.
    """

    kind: str
    subject: str
    text: str
    is_material: bool
