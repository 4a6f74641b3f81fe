"""Measuring the survey and the variables, for the default priors."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesgeo.covariance import anisotropy
from bayesgeo.covariance.covariance import Covariance
from bayesgeo.covariance.scales import Scales
from bayesgeo.problem.geometry import spacing
from bayesgeo.problem.geometry.survey_shape import survey_lengths
from bayesgeo.problem.observation.observations import Observations
from bayesgeo.problem.observation.wild import tamed


def measure_scales(family: Covariance, observations: Observations) -> Scales:
    """The sizes to which the default priors of a family are scaled."""
    samples = observations.samples
    places = np.unique(samples.map_places, axis=0)
    anisotropic = {
        str(structure.name): survey_lengths(settings, places)
        for structure in family.spatial
        if (settings := anisotropy.settings(structure, places.shape[1]))
    }
    table = np.apply_along_axis(tamed, 0, observations.table) if observations.is_robust else observations.table
    sd = np.nanstd(table, axis=0)
    basis = sd[:, None] * _correlation_root(table)
    # At a single site, any length serves.
    short_lag = spacing.short_lag(places) or 1.0
    extent = spacing.extent(places) or 1.0
    distinct = len(np.unique(samples.places, axis=0))
    scales = Scales(len(samples.axes), short_lag, extent, sd, basis, anisotropic, distinct)
    if samples.time is None:
        return scales
    return replace(scales, time_step=samples.time_step, time_span=float(np.ptp(samples.places[:, -1])))


def _correlation_root(table: np.ndarray) -> np.ndarray:
    """The symmetric root, which does not depend on the order of the variables."""
    measured = np.isfinite(table).astype(float)
    shared = measured.T @ measured
    correlation = pd.DataFrame(table).corr(min_periods=3).fillna(0).to_numpy(copy=True)
    # Few shared sites say little about a correlation.
    correlation *= shared / (shared + table.shape[1])
    np.fill_diagonal(correlation, 1)
    # Correlations from different subsets of sites need not form a valid matrix.
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < 0:
        weight = min(1.0, -2 * values[0])
        values = (1 - weight) * values + weight
    return (vectors * np.sqrt(np.maximum(values, 1e-4))) @ vectors.T
