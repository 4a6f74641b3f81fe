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
    constant, offset = np.zeros(len(design.labels), bool), np.zeros(len(design.labels))
    for group, where in design.groups.items():
        constant[where.start], offset[where.start] = True, observations.centre[observations.variables.index(group[0])]
    kept = ~(constant & bool(family.unbounded))
    return np.array(design.labels, str)[kept].tolist(), design.to_user_units()[kept], offset[kept]


def summary(cokriging: Cokriging, interval: float) -> pd.DataFrame:
    """See `Fit.drift`."""
    labels, matrix, offset = reported(cokriging.observations, cokriging.terms.family)
    likelihood = cokriging.posterior.likelihood
    solved = thread_map(lambda draw: likelihood.solve(cokriging.terms, draw, precision=False), cokriging.draws)
    mean = np.array([matrix @ each.coefficients + offset for each in solved])
    variance = np.array([np.diag(matrix @ each.coefficient_covariance @ matrix.T) for each in solved])
    table = dict(zip(("mean", "sd"), mixture.moments(mean, variance), strict=True))
    for name, level in (("lower", (1 - interval) / 2), ("upper", (1 + interval) / 2)):
        table[name] = mixture.quantile(mean, np.sqrt(variance), level)
    return pd.DataFrame(table, pd.Index(labels, name="coefficient"))
