"""All that is settled before sampling: the mode, the solver and its correction."""

from dataclasses import dataclass, replace

import numpy as np

from bayesgeo.covariance.terms import Terms
from bayesgeo.inference import approximation
from bayesgeo.inference.approximation import Corrected
from bayesgeo.inference.density import Density
from bayesgeo.inference.mode import climb, find_mode
from bayesgeo.inference.options import Options
from bayesgeo.inference.pymc_model import Parametrisation
from bayesgeo.kriging.singular import check_conditioning
from bayesgeo.kriging.survey import Solver, Survey


@dataclass(frozen=True, eq=False)
class Start:
    """The density to sample, its solver, and the solver that this is checked against."""

    target: Corrected
    solver: Solver
    reference: Solver
    terms: Terms


def prepare(parametrisation: Parametrisation, survey: Survey, options: Options, rng: np.random.Generator) -> Start:
    """Find the mode, and the cheapest solver whose error there is small enough to correct."""
    solvers = approximation.candidates(survey, options)
    solver = next(solvers)
    density = Density(parametrisation.model(solver))
    centre = density.parameters(density.centre)
    terms, labels = Terms(parametrisation.family, centre, survey.ndim), parametrisation.labels(density.names)
    check_conditioning(solver, terms, centre)
    mode = find_mode(density, density.centre, rng)
    while True:
        reference = approximation.reference_for(solver)
        check_conditioning(reference, terms, density.parameters(mode.point))
        target = Corrected.of(density, density.with_data_of(parametrisation.model(reference)), mode)
        if target.largest_shift(labels) <= approximation.CORRECTABLE_SHIFT or not (better := next(solvers, None)):
            return Start(target, solver, reference, terms)
        solver, density = better, density.with_data_of(parametrisation.model(better))
        mode = replace(mode, point=climb(density, mode.point)[1])
