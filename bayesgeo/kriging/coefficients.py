"""The posterior of the drift's coefficients, which the likelihood integrates out."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesgeo.covariance.family import Family
from bayesgeo.kriging import mixture
from bayesgeo.kriging.cokriging import Cokriging
from bayesgeo.problem.observation.observations import Observations
from bayesgeo.threads import thread_map

DRIFT = "drift"
"""Their name in the posterior."""


def reported(observations: Observations, family: Family) -> tuple[Sequence[str], np.ndarray, np.ndarray]:
    """The labels of the coefficients, and the matrix and offset that put them in the user's units.

    Under an unbounded structure, constants have no meaning.
    """
    design = observations.drift
    is_constant = np.zeros(len(design.labels), bool)
    offset = np.zeros(len(design.labels))
    for group, where in design.groups.items():
        is_constant[where.start] = True
        offset[where.start] = observations.centre[observations.variables.index(group[0])]
    is_reported = ~(is_constant & bool(family.unbounded))
    labels = np.array(design.labels, str)[is_reported].tolist()
    return labels, design.to_user_units()[is_reported], offset[is_reported]


def summary(cokriging: Cokriging, interval: float) -> pd.DataFrame:
    """See `Fit.drift`."""
    labels, to_user_units, offset = reported(cokriging.observations, cokriging.terms.family)
    likelihood = cokriging.posterior.likelihood
    solutions = thread_map(lambda draw: likelihood.solve(cokriging.terms, draw, precision=False), cokriging.draws)
    mean = np.array([to_user_units @ each.coefficients + offset for each in solutions])
    variance = np.array([np.diag(to_user_units @ each.coefficient_covariance @ to_user_units.T) for each in solutions])

    mixed_mean, mixed_sd = mixture.moments(mean, variance)
    lower = mixture.quantile(mean, np.sqrt(variance), (1 - interval) / 2)
    upper = mixture.quantile(mean, np.sqrt(variance), (1 + interval) / 2)
    table = {"mean": mixed_mean, "sd": mixed_sd, "lower": lower, "upper": upper}
    return pd.DataFrame(table, pd.Index(labels, name="coefficient"))
