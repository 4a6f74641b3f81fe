"""The exact likelihood of a complete table, against which a stand-in is checked on a small survey."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from bayesgeo.covariance.terms import Terms
from bayesgeo.likelihood.complete_table import CompleteTable
from bayesgeo.likelihood.parts import Blocks, Part
from bayesgeo.likelihood.plan import exact_plan, pairs_of
from bayesgeo.likelihood.solution import Inputs


class ExactValue:
    """Gives log p alone, by factoring the whole covariance matrix."""

    def __init__(self, table: CompleteTable, terms: Terms) -> None:
        self._table = table
        self._terms = terms
        sites, variables = table.values.shape
        variable, site = np.indices((variables, sites)).reshape(2, -1)
        plan = exact_plan(site, variable)
        self._solver = Blocks([Part.of(plan, pairs_of(plan, table.problem.sites))])
        self._design = np.kron(np.eye(variables), table.drift)

    def gradient(
        self, m: np.ndarray, k: np.ndarray, unknowns: np.ndarray, geometry: Sequence[np.ndarray]
    ) -> tuple[Any, ...]:
        """Return log p, and zeros in place of its gradients."""
        values = self._table.filled(unknowns).T.ravel()
        inputs = Inputs.of(m, self._terms.family.parity, values, self._design, np.zeros(len(values)))
        kernels = partial(self._terms.kernels, dict(zip(self._terms.geometry, geometry, strict=True)))
        log_density = self._solver.solve(inputs, kernels, precision=False).log_density
        return log_density, np.zeros(m.shape), np.zeros(k.shape), np.zeros(len(unknowns)), None
