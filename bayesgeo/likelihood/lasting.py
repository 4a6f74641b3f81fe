"""What lasts at each channel of a network, integrated out of the likelihood of what passes.

A lasting effect has an endless memory, which no window can hold. So the series is Z a plus a passing part, where Z
repeats the identity at each step and a has the covariance matrix A. With Q the passing part's precision, a has the
covariance matrix N = (A^-1 + Z'QZ)^-1 given the data, and the whole precision is Q - QZ N Z'Q.

Z is the same in every window, so it is never formed. Its gaps are filled like those of any other column.
"""

from dataclasses import dataclass

import numpy as np

from bayesgeo.likelihood.gaps import GapFactor
from bayesgeo.likelihood.windows import Moments, WindowFactor


def _over_steps(matrix: np.ndarray, channels: int) -> np.ndarray:
    """A matrix times Z."""
    return matrix.reshape(len(matrix), -1, channels).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Lasting:
    """The lasting effects under one set of parameters.

    Attributes
    ----------
    white_head, white_window
        R Z in the head, and in each window.
    filling
        (gaps, channels): what filling adds to Z in the gaps.
    information, covariance
        Z'QZ and N.
    log_determinant
        log|I + A Z'QZ|, which the effects add to the log determinant of the covariance matrix.
    """

    factor: WindowFactor
    gap_factor: GapFactor | None
    white_head: np.ndarray
    white_window: np.ndarray
    filling: np.ndarray
    information: np.ndarray
    covariance: np.ndarray
    log_determinant: float

    @classmethod
    def of(cls, prior: np.ndarray, factor: WindowFactor, gap_factor: GapFactor | None) -> "Lasting":
        """`prior` is A, which may be singular."""
        channels = len(prior)
        white_head = _over_steps(factor.v, channels)
        white_window = _over_steps(factor.w, channels)
        information = white_head.T @ white_head + factor.windows.number * white_window.T @ white_window
        filling = np.empty((0, channels))
        if gap_factor is not None:
            gaps = gap_factor.gaps
            at_gaps = gaps.positions @ (factor.w.T @ white_window)
            at_gaps[: gaps.counts[0]] += factor.v[:, gaps.in_head].T @ white_head
            filling = -gap_factor.solve(at_gaps)
            information += at_gaps.T @ filling

        widening = np.eye(channels) + prior @ information
        sign, log_determinant = np.linalg.slogdet(widening)
        covariance = np.linalg.solve(widening, prior) if sign > 0 else np.full(prior.shape, np.nan)
        covariance = (covariance + covariance.T) / 2
        return cls(factor, gap_factor, white_head, white_window, filling, information, covariance, log_determinant)

    @property
    def _gap_cells(self) -> np.ndarray:
        return np.empty(0, int) if self.gap_factor is None else self.gap_factor.gaps.cells

    def totals(self, white: np.ndarray) -> np.ndarray:
        """(columns, channels): Y'QZ, from R Y for filled columns Y."""
        windows = self.factor.windows
        return white[:, : windows.head] @ self.white_head + windows.own_blocks(white).sum(axis=1) @ self.white_window

    def series(self, effects: np.ndarray) -> np.ndarray:
        """The filled series Z a, for each row a."""
        series = np.tile(effects, self.factor.windows.cells // effects.shape[1])
        series[:, self._gap_cells] += effects @ self.filling.T
        return series

    def widened(self, moments: Moments) -> Moments:
        """The moments of the residuals from the effects' estimate, with what the effects vary about that."""
        factor = self.factor
        windows = factor.windows
        channels = len(self.covariance)
        in_head = np.tile(np.eye(channels), (windows.head // channels, 1))
        by_channel = windows.number * self.white_window @ self.covariance
        in_windows = moments.windows
        if self.gap_factor is not None:
            gaps = self.gap_factor.gaps
            in_head[gaps.in_head] += self.filling[: gaps.counts[0]]
            weighted_filling = self.filling @ self.covariance
            by_position = gaps.positions.T @ weighted_filling
            by_channel += factor.w @ by_position
            between_gaps = gaps.products_in_windows(weighted_filling, self.filling)
            in_windows = in_windows + self.white_window @ by_position.T + factor.w @ between_gaps

        weighted_head = factor.v.T @ (factor.v @ in_head)
        head = moments.head + weighted_head @ self.covariance @ weighted_head.T
        return Moments(head, in_windows + np.tile(by_channel, windows.size // channels))

    def prior_gradient(self, totals: np.ndarray, h: np.ndarray) -> np.ndarray:
        """The gradient of log p for A, from the columns' `totals` and the kernel's H."""
        unexplained = np.eye(len(self.covariance)) - self.covariance @ self.information
        scores = totals @ unexplained
        return (scores.T @ h @ scores - self.information @ unexplained) / 2

    def lost_precision(self) -> np.ndarray:
        """The diagonal of QZ N Z'Q."""
        weighted = self.factor.weigh(self.factor.whiten(self.series(np.eye(len(self.covariance)))))
        return ((self.covariance @ weighted) * weighted).sum(axis=0)
