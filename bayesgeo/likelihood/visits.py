"""A monitoring network as a table of evenly spaced steps in time by channels, if it is one.

A channel is one variable at one station.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayesgeo.covariance.sites import Pairs, Sites
from bayesgeo.likelihood.steps import whole_steps
from bayesgeo.problem.geometry.nearness import Geometry
from bayesgeo.problem.problem import Problem

_MOST_CELLS_PER_VALUE = 3


@dataclass(frozen=True, eq=False)
class Visits:
    """Where the values of a network lie. Cells run through the channels of each step in turn.

    Attributes
    ----------
    length, count
        The length of a step, and the number of steps from the first value to the last.
    cell
        The cell of each value.
    station, variable, noise
        Of each channel. The last is its known error variance.
    stations
        One site at each station.
    """

    length: float
    count: int
    cell: np.ndarray
    station: np.ndarray
    variable: np.ndarray
    noise: np.ndarray
    stations: Sites

    @classmethod
    def of(cls, problem: Problem) -> "Visits | None":
        """The table of a network whose steps are all alike, but for gaps. Any other survey has none."""
        observations = problem.observations
        if not problem.family.has_time or problem.sites.support.any():
            return None
        places = problem.places
        _, first, station = np.unique(places[:, :-1], axis=0, return_index=True, return_inverse=True)
        channels, channel = np.unique(np.column_stack([station, observations.variable]), axis=0, return_inverse=True)
        step = whole_steps(places[:, -1], _MOST_CELLS_PER_VALUE * len(places) // len(channels))
        if step is None:
            return None
        noise = np.zeros(len(channels))
        noise[channel] = observations.noise
        # Two samples at one visit would not share a nugget.
        has_replicates = len(np.unique(step * len(first) + station)) < len(np.unique(observations.sample))
        if has_replicates or not np.array_equal(noise[channel], observations.noise):
            return None
        length = np.ptp(places[:, -1]) / step.max()
        stations = problem.sites.take(problem.site[first])
        cell = step * len(channels) + channel
        return cls(length, step.max() + 1, cell, channels[:, 0], channels[:, 1], noise, stations)

    @property
    def channels(self) -> int:
        return len(self.station)

    @property
    def cells(self) -> int:
        return self.count * self.channels

    @property
    def empty_cells(self) -> np.ndarray:
        """The cells that have no value, in rising order."""
        return np.flatnonzero(np.bincount(self.cell, minlength=self.cells) == 0)

    @property
    def members(self) -> int:
        """The number of sites at one visit: one for each variable if they are separate, and otherwise one."""
        return self.stations.member.shape[1] or 1

    def longest_offset(self, geometry: Geometry) -> int:
        """The number of steps at which the furthest delay or shift puts a peak of the covariance."""
        delays = [np.ptp(view.delay[:, -1]) for view in geometry.offsets if view.delay is not None]
        shifts = [abs(view.shift[-1]) for view in geometry.offsets if view.shift is not None]
        return round(max([0.0, *delays, *shifts]) / self.length)

    def pairs(self, lags: int) -> Pairs:
        """The pairs for (lags, later station, earlier station, later member, earlier member), flattened."""
        stations = len(self.stations)
        shape = (lags, stations, stations, self.members, self.members)
        lag, later, earlier, later_member, earlier_member = np.indices(shape).reshape(len(shape), -1)
        return Pairs.between(self._sites(lag, later, later_member), self._sites(0 * lag, earlier, earlier_member))

    def _sites(self, step: np.ndarray, station: np.ndarray, member: np.ndarray) -> Sites:
        copies = self.stations.take(station)
        return replace(
            copies,
            coords=np.column_stack([copies.coords[:, :-1], self.length * step]),
            sample=step * len(self.stations) + station,
            member=(member[:, None] == np.arange(copies.member.shape[1])).astype(float),
        )

    def table(self, steps: int, variables: int) -> np.ndarray:
        """For each two cells of so many steps, their flat index in (lags, stations, stations, variables, variables)."""
        step, channel = np.divmod(np.arange(steps * self.channels), self.channels)
        station = self.station[channel]
        variable = self.variable[channel]
        stations = len(self.stations)
        pair = ((step[:, None] - step) * stations + station[:, None]) * stations + station
        lower = (pair * variables + variable[:, None]) * variables + variable
        return np.tril(lower) + np.tril(lower, -1).T
