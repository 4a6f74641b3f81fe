"""A survey as a table of evenly spaced steps by variables, if it is one."""

from dataclasses import dataclass, replace

import numpy as np

from bayesgeo.covariance.sites import Pairs, Sites
from bayesgeo.problem.geometry.nearness import Geometry
from bayesgeo.problem.problem import Problem

_OFF_STEP = 1e-6
"""How far from a whole step a site may lie, in steps. This allows for rounding, and no more."""

_MOST_CELLS_PER_VALUE = 2


@dataclass(frozen=True, eq=False)
class Steps:
    """Where the values of an evenly spaced series lie. Cells run through the variables of each step in turn.

    Attributes
    ----------
    length, count
        The length of a step, and the number of steps from the first value to the last.
    cell
        The cell of each value.
    noise
        Each variable's known error variance.
    site
        One site, which is like all the others but for its place.
    """

    length: float
    count: int
    cell: np.ndarray
    noise: np.ndarray
    site: Sites

    @classmethod
    def of(cls, problem: Problem) -> "Steps | None":
        """The steps of a series in which each is like every other, but for gaps. Any other survey has none."""
        observations = problem.observations
        if problem.ndim > 1 or np.ptp(problem.sites.support) > 0:
            return None
        variables = len(observations.variables)
        noise = np.zeros(variables)
        noise[observations.variable] = observations.noise
        if not np.array_equal(noise[observations.variable], observations.noise):
            return None

        times = problem.places[:, 0]
        step = whole_steps(times, _MOST_CELLS_PER_VALUE * len(times) // variables)
        if step is None:
            return None
        # Two samples at one step would not share a nugget.
        if len(np.unique(step)) < len(np.unique(observations.sample)):
            return None
        # Variables that are never measured together may have a singular covariance, which the table cannot.
        if np.bincount(step).max() < variables:
            return None
        length = np.ptp(times) / step.max()
        return cls(length, step.max() + 1, step * variables + observations.variable, noise, problem.sites.take([0]))

    @property
    def variables(self) -> int:
        return len(self.noise)

    @property
    def cells(self) -> int:
        return self.count * self.variables

    @property
    def empty_cells(self) -> np.ndarray:
        """The cells that have no value, in rising order."""
        return np.flatnonzero(np.bincount(self.cell, minlength=self.cells) == 0)

    def longest_offset(self, geometry: Geometry) -> int:
        """The number of steps at which the furthest delay or shift puts a peak of the covariance."""
        delays = [np.ptp(view.delay) for view in geometry.offsets if view.delay is not None]
        shifts = [np.abs(view.shift).max() for view in geometry.offsets if view.shift is not None]
        return round(max([0.0, *delays, *shifts]) / self.length)

    def pairs(self, lags: int) -> Pairs:
        """The pairs at 0, 1, 2, ... steps. Under a delay, each lag has one for every two variables in turn."""
        members = self.site.member.shape[1]
        lag, later, earlier = np.indices((lags, members or 1, members or 1)).reshape(3, -1)
        return Pairs.between(self._sites(lag, later), self._sites(0 * lag, earlier))

    def _sites(self, step: np.ndarray, variable: np.ndarray) -> Sites:
        copies = self.site.take(0 * step)
        members = copies.member.shape[1]
        return replace(
            copies,
            coords=self.length * step[:, None],
            sample=np.where(copies.sample < 0, -1, step),
            member=(variable[:, None] == np.arange(members)).astype(float),
        )


def whole_steps(times: np.ndarray, most: int) -> np.ndarray | None:
    """Count each time in steps of the shortest interval, if all are whole and there are not more than so many."""
    intervals = np.diff(np.unique(times))
    if not len(intervals) or intervals.sum() > most * intervals.min():
        return None
    count = np.rint(intervals / intervals.min()).sum()
    steps = (times - times.min()) * (count / np.ptp(times))
    whole = np.rint(steps)
    return whole.astype(np.int64) if np.abs(steps - whole).max() <= _OFF_STEP else None
