"""The assayed intervals: checked, and rid of those that only repeat others."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from bayesgeo.data import columns
from bayesgeo.errors import InputError, count, listing, rows, warn
from bayesgeo.indexing import number_rows
from bayesgeo.reading.drillholes.desurvey import Trace
from bayesgeo.reading.drillholes.tables import HoleTable
from bayesgeo.reading.drillholes.traces import at_depths

_TOUCHING = 1e-6
"""Intervals that overlap by less than this fraction of their length only touch."""

_SAME_PLACE = 0.05
"""Two intervals lie at one place if their middles are nearer than this fraction of their length."""

_SURVEY_DRIFT = 0.02
"""From one collar, a wedge's survey may put its parent's core this fraction of the depth away."""


@dataclass(frozen=True, eq=False)
class Intervals:
    """Lengths of core, sorted by hole and depth.

    Attributes
    ----------
    hole, name
        Each one's hole, without its case and as it is written.
    values, side
        (intervals, variables): a number or NaN; and -1 if that is a limit which the value lies below, 1 if above.
    row
        The position of each one's row in the assay table.
    """

    hole: np.ndarray
    name: np.ndarray
    top: np.ndarray
    bottom: np.ndarray
    values: np.ndarray
    side: np.ndarray
    row: np.ndarray

    @classmethod
    def of(cls, assay: HoleTable, variables: Sequence[str]) -> "Intervals":
        """Those rows of an assay table that have a value. The others are gaps."""
        values, side = (np.transpose(each) for each in zip(*(_assays(assay, name) for name in variables), strict=True))
        row = np.flatnonzero(np.isfinite(values).any(axis=1))
        if not len(row):
            raise InputError(f"The assay table has no value of {listing(variables)}. Check the names of the variables.")
        assayed = replace(assay, frame=assay.frame.iloc[row])
        top = assayed.numbers("from")
        bottom = assayed.numbers("to")
        every = cls(assayed.holes, assayed.names, top, bottom, values[row], side[row], row)

        is_backward = (bottom < top) | (top < 0)
        if is_backward.any():
            raise InputError(
                f"An interval ends above its start, or starts above the collar, in {every.described(is_backward)}. "
                "Give from and to as distances down the hole."
            )
        every = every.without(bottom == top, "have no length")
        return every.take(np.lexsort([every.bottom, every.top, pd.factorize(every.hole)[0]]))

    def take(self, index: np.ndarray) -> "Intervals":
        return Intervals(*(getattr(self, field.name)[index] for field in fields(self)))

    def described(self, chosen: np.ndarray) -> str:
        """Name some intervals by hole and depths, with those of one hole together."""
        table = pd.DataFrame({"top": self.top[chosen], "bottom": self.bottom[chosen]}, self.name[chosen])
        spans = table.groupby(level=0, sort=False).agg({"top": "min", "bottom": "max"})
        return listing((f"{name} from {top:g} to {bottom:g}" for name, top, bottom in spans.itertuples()), 5)

    def without(self, is_left_out: np.ndarray, reason: str) -> "Intervals":
        """The others, with a warning that names what is left out."""
        if is_left_out.any():
            warn(f"Left out {count(is_left_out.sum(), 'assay')} that {reason}: {self.described(is_left_out)}.")
        return self.take(~is_left_out)

    def by_hole(self) -> Iterator[tuple[str, np.ndarray]]:
        """Each hole, with the indices of its intervals."""
        for members in np.split(np.arange(len(self.hole)), np.flatnonzero(self.hole[1:] != self.hole[:-1]) + 1):
            yield self.hole[members[0]], members

    @property
    def contents(self) -> np.ndarray:
        """A number for each interval, which those with the same values share."""
        return number_rows([*np.nan_to_num(self.values, nan=np.inf).T, *self.side.T])


def _assays(assay: HoleTable, name: str) -> tuple[np.ndarray, np.ndarray]:
    """One variable's numbers and sides. A code for no value would vanish into a composite, so it is refused here."""
    values, side = columns.limited_numbers(assay.frame, name)
    is_code = columns.no_data_codes(values)
    if is_code.any():
        code = values[is_code][0]
        raise InputError(
            f"{name} holds {code:.10g} ({rows(assay.frame.index[is_code])}), a usual code for a missing value. Declare "
            f"it with missing=[{code:.10g}]."
        )
    is_negative = values < 0
    if 0 < is_negative.sum() < (values > 0).sum():
        where = at_depths(assay.names[is_negative], assay.numbers("from", complete=False)[is_negative])
        warn(
            f"{name} is negative in {where}, and is taken as it is. If that is a code, declare it with missing=. If it "
            'marks a detection limit, write it as "<0.01".'
        )
    return values, side


def without_repeated_rows(intervals: Intervals) -> Intervals:
    """Count once a row that the table has twice."""
    key = pd.DataFrame(
        {"hole": intervals.hole, "top": intervals.top, "bottom": intervals.bottom, "contents": intervals.contents}
    )
    return intervals.without(key.duplicated().to_numpy(), "are copies of other rows")


def without_wedge_copies(intervals: Intervals, traces: Mapping[str, Trace]) -> Intervals:
    """Count once the core that a wedge shares with its parent, under the hole that is listed first."""
    middles = positions(traces, intervals, (intervals.top + intervals.bottom) / 2)
    lengths = intervals.bottom - intervals.top
    contents = intervals.contents

    collars = np.array([traces[hole].collar for hole in intervals.hole])
    same_depths = number_rows([*collars.T, intervals.top, intervals.bottom, contents])
    _, first = np.unique(same_depths, return_index=True)
    parent = first[same_depths]
    is_near = np.linalg.norm(middles - middles[parent], axis=1) <= lengths + _SURVEY_DRIFT * intervals.top
    is_copy = is_near & (intervals.hole != intervals.hole[parent])

    # A wedge may instead have its own collar, where it leaves its parent, and so its own depths.
    earlier, later = KDTree(middles).query_pairs(_SAME_PLACE * np.median(lengths), output_type="ndarray").T
    is_twin = (contents[earlier] == contents[later]) & np.isclose(lengths[earlier], lengths[later], rtol=1e-3)
    is_copy[later[is_twin & (intervals.hole[earlier] != intervals.hole[later])]] = True
    return intervals.without(is_copy, "are copies of another hole's at the same place, as in a wedge")


def warn_of_overlaps(intervals: Intervals, consequence: str) -> None:
    """Name the intervals that give a variable for core which an earlier one has given it for."""
    overlaps = np.zeros(len(intervals.top), bool)
    for values in intervals.values.T:
        own = np.flatnonzero(np.isfinite(values))
        bottoms = pd.Series(intervals.bottom[own])
        reached = bottoms.groupby(intervals.hole[own]).cummax().groupby(intervals.hole[own]).shift().to_numpy()
        overlaps[own] |= reached - intervals.top[own] > _TOUCHING * (intervals.bottom - intervals.top)[own]
    if overlaps.any():
        warn(f"Assays overlap in {intervals.described(overlaps)}. {consequence} If one of them is wrong, remove it.")


def positions(traces: Mapping[str, Trace], intervals: Intervals, depths: np.ndarray) -> np.ndarray:
    """(intervals, 3): where a depth lies in each interval's hole."""
    return np.vstack([traces[hole].at(depths[members]) for hole, members in intervals.by_hole()])
