"""Kriging variances for many draws, from those of a few.

Every draw is cokriged at some probes, which lie from next to a sample to far from all of them. A target's variance
then changes from draw to draw like that of the probes whose variance is about as large. Every draw is also cokriged
at a few of the real targets, which measures the error of that rule.
"""

from dataclasses import replace

import numpy as np

from bayesgeo.covariance.directions import directions
from bayesgeo.covariance.sites import Sites
from bayesgeo.kriging.target_sites import TargetSites
from bayesgeo.problem.geometry import spacing
from bayesgeo.problem.geometry.ordering import canonical_order, evenly_spread

_PROBES = 24
_CHECKS = 12
_PROBE_POINTS = 2000
_DEGREE = 3
_CHOOSING_ROUNDS = 4
_GOLDEN = 0.618034

LARGEST_ERROR = 0.03
"""More draws are cokriged in full until the borrowed sds err by less than this fraction (root mean square)."""


def _affordable(targets: TargetSites, most: int) -> int:
    """How many probes to take. A large support allows fewer."""
    return int(np.clip(_PROBE_POINTS // targets.sites.sizes[0], 2, most))


def probes(targets: TargetSites, data: Sites, metric: np.ndarray) -> TargetSites:
    """Targets with the support that these share, and no covariates. Where they lie depends on the data alone."""
    count = _affordable(targets, _PROBES)
    places = np.unique(data.coords @ metric.T, axis=0)
    far = np.linalg.norm(np.ptp(places, axis=0)) or 0.5
    distances = np.append(spacing.short_lag(places) * np.geomspace(0.05, 8, count - 1), far)
    anchors = places[(np.arange(1, count + 1) * _GOLDEN % 1 * len(places)).astype(int)]
    ways = directions(places.shape[1])
    headings = ways[np.arange(count) * 3 % len(ways)]
    coords = (anchors + distances[:, None] * headings) @ np.linalg.inv(metric).T

    alike = targets.take(np.zeros(count, int))
    # A point is a new sample, with a nugget that it shares with none of the data.
    sample = np.where(alike.sites.sample < 0, -1, data.sample.max() + 1)
    constant_only = np.eye(1, alike.centres.shape[1]).repeat(count, axis=0)
    return replace(alike, sites=replace(alike.sites, coords=coords, sample=sample), centres=constant_only)


def checks(targets: TargetSites, metric: np.ndarray, share: float) -> TargetSites:
    """A few of the targets themselves: all the checks of a map, or a `share` of them."""
    count = max(int(share * _affordable(targets, _CHECKS)), 2)
    order = canonical_order(targets.sites.coords @ metric.T)
    return targets.take(order[evenly_spread(len(targets), count)])


def extend(known: np.ndarray, probed: np.ndarray) -> np.ndarray:
    """From (first draws, quantities, targets) to all the draws, given (draws, quantities, probes)."""
    first = len(known)
    found = known[np.arange(len(probed)) % first]
    for quantity, at_probes in enumerate(probed.swapaxes(0, 1)):
        is_uncertain = (at_probes > 0).all(axis=0)
        if is_uncertain.any():
            own = known[:, quantity]
            change = _change_by_draw(own, at_probes[:, is_uncertain])
            found[first:, quantity] = (own / change[:first]).mean(axis=0) * change[first:]
    return found


def _change_by_draw(own: np.ndarray, at_probes: np.ndarray) -> np.ndarray:
    """(draws, targets): each draw's variance over the typical one, by a polynomial in the log of the typical one."""
    logs = np.log(at_probes)
    typical = logs[: len(own)].mean(axis=0)
    with np.errstate(divide="ignore"):
        level = np.log(own).mean(axis=0).clip(typical.min(), typical.max())
    degree = min(_DEGREE, len(typical) // 2) if np.ptp(typical) > 1e-6 else 0

    def powers(log_variance: np.ndarray) -> np.ndarray:
        return np.vander((log_variance - typical.mean()) / (np.ptp(typical) or 1), degree + 1)

    coefficients = (logs - typical) @ np.linalg.pinv(powers(typical), 1e-3).T
    return np.exp(coefficients @ powers(level).T)


def typical_first(probed: np.ndarray, count: int) -> np.ndarray:
    """Order the draws so that the first `count` are good ones to borrow from, given (draws, quantities, probes).

    Together, those stray from the rule of `extend` as all the draws do on average.
    """
    strays = [np.zeros((len(probed), 0))]
    for at_probes in probed.swapaxes(0, 1):
        uncertain = at_probes[:, (at_probes > 0).all(axis=0)]
        if uncertain.size:
            strays.append(np.log(uncertain / _change_by_draw(uncertain, uncertain)))
    stray = np.hstack(strays)
    stray -= stray.mean(axis=0)

    chosen: list[int] = []
    for _ in range(_CHOOSING_ROUNDS * count):
        # Once there are enough, the oldest choice is made again.
        chosen = chosen[1:] if len(chosen) == count else chosen
        imbalance = ((stray + stray[chosen].sum(axis=0)) ** 2).sum(axis=1)
        imbalance[chosen] = np.inf
        chosen.append(int(imbalance.argmin()))
    return np.concatenate([chosen, np.setdiff1d(np.arange(len(probed)), chosen)])


def sufficient_draws(first: int, probed: np.ndarray, checked: np.ndarray) -> tuple[int, float]:
    """How many draws must be cokriged in full, from the `first` so many up, and the error that is then left.

    `probed` and `checked` hold every draw's true variances, as (draws, quantities, targets). The error is the
    relative one of the mixture's sd: its root mean square over the checks, for the worst quantity.
    """
    true = checked.mean(axis=0)
    full = first
    while full < len(checked):
        borrowed = extend(checked[:full], probed).mean(axis=0)
        ratio = np.divide(borrowed, true, out=np.ones_like(true), where=true > 0)
        error = float(np.sqrt(((np.sqrt(ratio) - 1) ** 2).mean(axis=1)).max())
        if error <= LARGEST_ERROR:
            return full, error
        full *= 2
    return len(checked), 0.0
