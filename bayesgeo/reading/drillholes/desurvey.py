"""Where a hole runs, by the method of minimum curvature: a circular arc joins each survey station to the next."""

from dataclasses import dataclass

import numpy as np


def unit_vectors(azimuth: np.ndarray, dip_down: np.ndarray) -> np.ndarray:
    """Directions as (stations, 3), from degrees clockwise from +y and degrees below the horizontal."""
    azimuth = np.radians(azimuth)
    dip = np.radians(dip_down)
    # A vertical hole must stay exactly under its collar.
    level = np.where(np.abs(dip_down) == 90, 0.0, np.cos(dip))
    return np.column_stack([level * np.sin(azimuth), level * np.cos(azimuth), -np.sin(dip)])


def doglegs(directions: np.ndarray) -> np.ndarray:
    """The angle, in radians, through which a hole turns from each station to the next."""
    change = np.linalg.norm(directions[1:] - directions[:-1], axis=1)
    total = np.linalg.norm(directions[1:] + directions[:-1], axis=1)
    return 2 * np.arctan2(change, total)


def _along_arcs(start: np.ndarray, end: np.ndarray, angle: np.ndarray, fraction: np.ndarray) -> np.ndarray:
    """The way from the start of each arc of unit length to a fraction along it.

    It is the integral of the direction, which turns evenly from `start` to `end`. Written with sinc, it needs no
    special case for a straight stretch.
    """

    def sinc(x: np.ndarray) -> np.ndarray:
        return np.sinc(x / np.pi)

    half = fraction / 2
    common = fraction * sinc(half * angle) / sinc(angle)
    toward_end = common * half * sinc(half * angle)
    toward_start = common * (1 - half) * sinc((1 - half) * angle)
    return toward_start[:, None] * start + toward_end[:, None] * end


@dataclass(frozen=True, eq=False)
class Trace:
    """One hole: its collar, and its direction at some rising depths. It runs straight above and below those."""

    collar: np.ndarray
    depths: np.ndarray
    directions: np.ndarray

    def at(self, depths: np.ndarray) -> np.ndarray:
        """The positions, as (depths, 3), at some distances down the hole."""
        bottom = max(depths.max(initial=0), self.depths[-1]) + 1
        stations = np.concatenate([[0], self.depths, [bottom]])
        directions = np.vstack([self.directions[:1], self.directions, self.directions[-1:]])
        lengths = np.diff(stations)
        angles = doglegs(directions)
        legs = lengths[:, None] * _along_arcs(directions[:-1], directions[1:], angles, np.ones(len(lengths)))
        starts = self.collar + np.vstack([np.zeros(3), np.cumsum(legs[:-1], axis=0)])

        leg = np.searchsorted(stations, depths, side="right") - 1
        fraction = (depths - stations[leg]) / lengths[leg]
        return starts[leg] + lengths[leg, None] * _along_arcs(
            directions[leg], directions[leg + 1], angles[leg], fraction
        )
