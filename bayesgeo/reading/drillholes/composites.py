"""Composites: length-weighted averages over even lengths of a hole. They keep all assayed core, and so its metal."""

from dataclasses import fields
from typing import NamedTuple

import numpy as np

from bayesgeo.indexing import runs_of
from bayesgeo.reading.drillholes.intervals import Intervals

_SHORT = 0.5
"""As a fraction of a composite: a gap shorter than this is spanned, and a shorter remainder joins the one above."""

_MINOR_DOUBT = 0.1
"""A composite counts as measured if its assays below their limits leave it in doubt by less than this fraction."""


class Composites(NamedTuple):
    """Intervals, with the length of core that was `assayed` in each, and its length `by_variable`."""

    intervals: Intervals
    assayed: np.ndarray
    by_variable: np.ndarray


def composited(intervals: Intervals, length: float) -> Composites:
    """Composite every hole. Each stretch of assayed core is cut from its own top down."""
    holes = [_of_hole(intervals.take(members), length) for _, members in intervals.by_hole()]
    joined = [np.concatenate([getattr(hole.intervals, field.name) for hole in holes]) for field in fields(Intervals)]
    assayed = np.concatenate([hole.assayed for hole in holes])
    return Composites(Intervals(*joined), assayed, np.vstack([hole.by_variable for hole in holes]))


def _bounds(hole: Intervals, length: float) -> tuple[np.ndarray, np.ndarray]:
    """The top and bottom of each composite of one hole."""
    reached = np.maximum.accumulate(hole.bottom)
    starts_a_stretch = np.append(True, hole.top[1:] - reached[:-1] >= _SHORT * length)
    ends_a_stretch = np.append(starts_a_stretch[1:], True)
    tops, bottoms = [], []
    for top, bottom in zip(hole.top[starts_a_stretch], reached[ends_a_stretch], strict=True):
        number = max(int((bottom - top) / length + _SHORT + 1e-9), 1)
        cuts = top + length * np.arange(number)
        tops.append(cuts)
        bottoms.append(np.append(cuts[1:], bottom))
    return np.concatenate(tops), np.concatenate(bottoms)


def _of_hole(hole: Intervals, length: float) -> Composites:
    tops, bottoms = _bounds(hole, length)
    # Between two neighbouring cuts, the core lies in one composite and under the same assays.
    cuts = np.unique(np.concatenate([tops, bottoms, hole.top, hole.bottom]))
    pieces = np.diff(cuts)
    composite = np.searchsorted(tops, cuts[:-1], side="right") - 1
    first_piece = np.searchsorted(cuts, hole.top)
    spans = np.searchsorted(cuts, hole.bottom) - first_piece
    piece = runs_of(first_piece, spans)
    assay = np.repeat(np.arange(len(spans)), spans)
    assayed = np.bincount(composite, pieces * (np.bincount(piece, minlength=len(pieces)) > 0), len(tops))

    by_variable, values, sides = [], [], []
    for numbers, side in zip(hole.values[assay].T, hole.side[assay].T, strict=True):
        is_given = np.isfinite(numbers)
        # Assays that overlap share their piece.
        sharers = np.bincount(piece, is_given)[piece]
        weights = pieces[piece] * is_given / np.maximum(sharers, 1)
        core, value, limit_side = _average(composite[piece], weights, np.nan_to_num(numbers), side, len(tops))
        by_variable.append(core)
        values.append(value)
        sides.append(limit_side)

    first = np.zeros(len(tops), int)
    found = Intervals(
        hole.hole[first], hole.name[first], tops, bottoms, np.transpose(values), np.transpose(sides), first - 1
    )
    return Composites(found.take(assayed > 0), assayed[assayed > 0], np.transpose(by_variable)[assayed > 0])


def _average(
    composite: np.ndarray, weights: np.ndarray, numbers: np.ndarray, side: np.ndarray, composites: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One variable in each composite: its length of core, its value, and the side on which it lies if that is a limit.

    An assay below its limit lies between zero and that. If this leaves much doubt, the composite is below the most
    that it can be. One with an assay above its limit is above the least that it can be.
    """

    def total(terms: np.ndarray) -> np.ndarray:
        return np.bincount(composite, weights * terms, composites)

    core = total(np.ones(len(weights)))
    with np.errstate(invalid="ignore"):
        least = total(numbers * (side >= 0)) / core
        doubt = total(numbers * (side < 0)) / core
    is_above = total(side > 0) > 0
    is_below = ~is_above & (doubt / 2 > _MINOR_DOUBT * np.abs(least + doubt / 2))
    value = np.select([is_above, is_below], [least, least + doubt], least + doubt / 2)
    return core, value, is_above.astype(int) - is_below
