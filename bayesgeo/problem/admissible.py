"""Requests that have no meaning under a given covariance model."""

from collections.abc import Sequence

import numpy as np

from bayesgeo.covariance.family import Family
from bayesgeo.covariance.relations import Relation
from bayesgeo.covariance.structure import has_range, kernel_of, name_of
from bayesgeo.covariance.terms import Draw
from bayesgeo.data.learned_transform import LearnedTransform
from bayesgeo.data.means import Mean
from bayesgeo.data.supports import Window
from bayesgeo.errors import InputError, listing
from bayesgeo.problem.observation.observations import Observations


def check_smooth(
    family: Family,
    draw: Draw,
    variables: Sequence[str],
    which: np.ndarray | None = None,
    kept: np.ndarray | None = None,
) -> None:
    """Refuse slopes of some variables if a structure is rough in them.

    Parameters
    ----------
    which
        The indices of the variables whose data hold slopes. Without it, the slopes are targets, of every variable.
    kept
        Which structures remain after a filter. By default all do.
    """
    for index, structure in enumerate(family.structures):
        is_filtered = kept is not None and not kept[index]
        varies_on_the_map = has_range(structure) or structure in family.unbounded
        if not varies_on_the_map or kernel_of(structure).is_smooth or is_filtered:
            continue
        rough = np.flatnonzero(draw[name_of(structure, "sill")].diagonal())
        remedy = "Use Gaussian, Cubic, or Matern with nu above 1"
        if which is None:
            remedy += f", or filter it out of a prediction: without=[{structure.name!r}]"
        else:
            rough = np.intersect1d(rough, which)
        if len(rough):
            raise InputError(
                f"{variables[rough[0]]} has no derivative, because the {type(structure).__name__} structure "
                f"{structure.name!r} is too rough. {remedy}."
            )


def check_data(observations: Observations, family: Family, draw: Draw) -> None:
    """Refuse slopes of a rough field, and an unbounded field whose means cannot absorb a constant."""
    with_slopes = np.unique(observations.variable[observations.is_slope])
    check_smooth(family, draw, observations.variables, with_slopes)

    constants = observations.drift.loading[:, 0]
    for structure in family.unbounded:
        sill = draw[name_of(structure, "sill")]
        sd = np.sqrt(sill.diagonal())
        unabsorbed = sill - constants @ np.linalg.pinv(constants) @ sill
        is_tied = (np.abs(unabsorbed) > 1e-9 * np.outer(sd, sd)).any(axis=1)
        if is_tied.any():
            raise InputError(
                f"The power variogram {structure.name!r} describes differences only, so the mean of "
                f"{listing(np.array(observations.variables)[is_tied])} cannot be known or linked. Leave that mean "
                "unknown and apart, or use a structure that has a sill."
            )


def check_on_lattice(supports: Sequence[object]) -> None:
    """Refuse supports in a model whose structures already describe blocks."""
    if not all(isinstance(each, Window | None) for each in supports):
        raise InputError(
            "Under Discretised, a place stands for its whole block, so it takes no other block, region or derivative. "
            "For a group of blocks, give a Window of the offsets between their centres."
        )


def check_options(observations: Observations, family: Family, mean: Mean, relations: Sequence[Relation]) -> None:
    """Refuse what a learned transform, a spread or gross errors cannot be combined with."""
    if observations.classes and not observations.is_plain:
        raise InputError('A model of classes takes no transform="auto", spread or robust. Leave those out.')
    for name, transform in zip(observations.variables, observations.transforms, strict=True):
        if isinstance(transform, LearnedTransform) and name in (mean.known or ()):
            raise InputError(
                f'A known mean is on the transformed scale, and transform="auto" leaves that open for {name}. '
                "Give it a fixed transform, or an unknown mean."
            )
    if observations.is_robust and np.bincount(observations.variable[~observations.is_slope]).min() < 3:
        raise InputError("robust=True compares each value with others of its variable. Give at least 3 of each.")
    if observations.spread is None:
        return
    if relations:
        raise InputError(
            f"{relations[0]!r} would not hold where the variables' spreads differ. Leave out one of the two."
        )
    if family.unbounded:
        raise InputError(
            f"The unbounded {family.unbounded[0].name!r} has no standard deviation for a spread to change. Use a "
            "structure with a long range in its place."
        )
    if observations.is_slope.any():
        raise InputError("A measured slope would need the slope of the spread. Leave out one of the two.")
