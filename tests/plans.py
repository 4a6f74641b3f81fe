"""Sites and Vecchia plans from bare arrays."""

from types import SimpleNamespace

import numpy as np

from bayesgeo.covariance.sites import Sites, Stencils
from bayesgeo.likelihood.plan import vecchia_plans
from bayesgeo.problem.geometry.nearness import Geometry


def point_sites(coords):
    count, ndim = coords.shape
    return Sites(coords, np.arange(count), np.empty((count, 0)), np.zeros(count, int), Stencils.point(ndim), 1.0)


class _Values(SimpleNamespace):
    def __len__(self):
        return len(self.variable)


def plain_vecchia_plans(coords, site, variable, neighbours):
    """Plans by plain distance, for the values of some variables at some sites."""
    observations = _Values(sample=site, variable=variable, values=np.zeros(len(site)))
    problem = SimpleNamespace(observations=observations, sites=point_sites(coords), site=site)
    return list(vecchia_plans(problem, Geometry.plain(coords.shape[1]), neighbours))
