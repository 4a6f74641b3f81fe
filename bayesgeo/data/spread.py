"""A standard deviation that varies over the map. Its log is linear in some features, as a drift is."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from bayesgeo.data import columns
from bayesgeo.data.covariates import Covariate, check_samples
from bayesgeo.errors import InputError, count, rows, unknown

SMOOTH = "smooth"
COEFFICIENTS = "spread_coefficient"
"""Their name in the posterior: (variables, features)."""

LENGTH = 0.8
"""The distance over which a smooth spread changes, in standard deviations of the samples' positions."""

type SpreadSetting = str | Sequence[str] | None


def checked(setting: SpreadSetting) -> tuple[str, ...] | None:
    """Check the `spread` argument of a model, and return it as names."""
    if setting is None or (isinstance(setting, list | tuple) and not setting):
        return None
    return tuple(columns.names("spread", setting))


class Bumps(NamedTuple):
    """Smooth functions of position. With independent normal coefficients, they make a Gaussian field of variance 1.

    Attributes
    ----------
    origin, metric
        They carry places to positions whose covariance over the samples is the identity. So neither the units nor the
        directions of the axes matter.
    centres
        The positions of the Gaussian bumps.
    mixing
        The inverse root of the bumps' own matrix.
    """

    origin: np.ndarray
    metric: np.ndarray
    centres: np.ndarray
    mixing: np.ndarray

    @classmethod
    def at(cls, origin: np.ndarray, metric: np.ndarray, centres: np.ndarray) -> "Bumps":
        values, vectors = np.linalg.eigh(_heights(centres, centres))
        return cls(origin, metric, centres, vectors / np.sqrt(np.maximum(values, 0) + 0.01) @ vectors.T)

    def features(self, places: np.ndarray) -> np.ndarray:
        return _heights((places - self.origin) @ self.metric, self.centres) @ self.mixing


def _heights(positions: np.ndarray, centres: np.ndarray) -> np.ndarray:
    return np.exp(-cdist(positions, centres, "sqeuclidean") / (2 * LENGTH**2))


@dataclass(frozen=True, eq=False)
class Spread:
    """The features of the log of the standard deviation: those of each covariate, and then the bumps.

    Attributes
    ----------
    centre
        Each feature's mean over the samples. It is taken off, so that the sills are those of a typical place.
    lowest, highest
        The covariates' features are held within their range over the samples, since an exponential must not be
        extrapolated.
    """

    covariates: Sequence[Covariate]
    bumps: Bumps | None
    centre: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray

    @classmethod
    def of(
        cls,
        names: Sequence[str],
        categorical: Sequence[str],
        frame: pd.DataFrame,
        places: np.ndarray,
        bumps: Bumps | None,
    ) -> "Spread":
        """From the rows that gave values, and their places. The columns named `categorical` are codes."""
        covariates: list[Covariate] = []
        for name in names:
            check_samples(frame, name, name in categorical)
            covariates.append(Covariate.of(frame, name, covariates[-1].stop if covariates else 0, name in categorical))
        read = np.hstack([np.empty((len(frame), 0)), *(each.read_complete(frame, "samples") for each in covariates)])
        features = read if bumps is None else np.hstack([read, bumps.features(places)])
        return cls(covariates, bumps, features.mean(axis=0), read.min(axis=0), read.max(axis=0))

    @property
    def labels(self) -> list[str]:
        """A name for each feature."""
        labels = []
        for covariate in self.covariates:
            labels += [f"{covariate.name} = {level}" for level in covariate.levels] or [covariate.name]
        return labels + [f"{SMOOTH} {number + 1}" for number in range(len(self.centre) - len(labels))]

    @property
    def families(self) -> dict[str, slice]:
        """The sets of features that stand for one thing: the levels of a category, or the bumps."""
        families = {each.name: slice(each.start, each.stop) for each in self.covariates if each.levels}
        if self.bumps is not None:
            families[SMOOTH] = slice(len(self.lowest), len(self.centre))
        return families

    def features(self, frame: pd.DataFrame, places: np.ndarray) -> np.ndarray:
        """(rows, features) of samples or targets."""
        read = np.hstack([np.empty((len(frame), 0)), *(_read(each, frame) for each in self.covariates)])
        features = np.clip(read, self.lowest, self.highest)
        if self.bumps is not None:
            features = np.hstack([features, self.bumps.features(places)])
        return features - self.centre

    def check_support(self, offsets: np.ndarray) -> None:
        """Refuse a support, with points at these offsets, over which a smooth spread could change much."""
        if self.bumps is not None and np.linalg.norm(offsets @ self.bumps.metric, axis=1).max() > LENGTH / 3:
            raise InputError(
                'With spread="smooth", a block or a segment takes the spread at its centre, and these are too large '
                "for that. Use smaller ones. For targets, you can average the realisations of points from simulate."
            )


def _read(covariate: Covariate, frame: pd.DataFrame) -> np.ndarray:
    name = covariate.name
    if name not in frame:
        raise InputError(
            f"The spread needs {name} at the targets. {unknown('column', name, frame.columns)} Add it to their table, "
            "or to the covariates of the Grid."
        )
    features = covariate.read_complete(frame, "targets")
    covariate.check_targets(frame)
    is_new = ~features.any(axis=1) & bool(covariate.levels)
    if is_new.any():
        raise InputError(
            f"{name} is {columns.label(frame[name][is_new].iloc[0])!r} at {count(is_new.sum(), 'target')} "
            f"({rows(frame.index[is_new])}), but in no sample, so its spread is not known. Merge it with another "
            "category, or leave out those targets."
        )
    return features
