"""Run NUTS until the reported parameters have mixed, and again with smaller steps if it diverges."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from bayesgeo.inference import nuts
from bayesgeo.inference.density import Density
from bayesgeo.inference.diagnostics import Mixing, mixing_of_entries, varying_entries
from bayesgeo.inference.mode import Gradient, Mode
from bayesgeo.inference.options import Options
from bayesgeo.inference.pymc_model import Parametrisation

_SUSPECTS = 8


class Judge:
    """The stopping rule's view of ever longer chains. Each check extends the last one's parameters.

    There may be thousands of entries. While those that mixed worst at the last full check still fail, the others
    are not looked at.
    """

    def __init__(self, parametrisation: Parametrisation, density: Density) -> None:
        self._parametrisation = parametrisation
        self._density = density
        self._labels = parametrisation.labels(density.names)
        self._pieces: list[dict[str, np.ndarray]] = []
        self._judged = 0
        self._suspects: set[str] = set()

    def __call__(self, points: np.ndarray) -> Mixing:
        self._pieces.append(self._density.parameters(points[:, self._judged :]))
        self._judged = points.shape[1]
        draws = {name: np.hstack([piece[name] for piece in self._pieces]) for name in self._labels}
        identified = self._parametrisation.family.priors.identify(draws, self._parametrisation.scales.ndim)
        names, table = varying_entries(identified, self._labels, 2)

        suspects = [column for column, name in enumerate(names) if name in self._suspects]
        if suspects:
            verdict, _ = mixing_of_entries([names[column] for column in suspects], table[..., suspects])
            if not verdict.enough:
                return verdict
        verdict, worst_first = mixing_of_entries(names, table)
        self._suspects = set(worst_first[:_SUSPECTS])
        return verdict


def run(
    parametrisation: Parametrisation,
    density: Density,
    target: Gradient,
    build: Callable[[], Gradient],
    mode: Mode,
    options: Options,
    rng: np.random.Generator,
    client: Any,
) -> nuts.Chains:
    """Sample the `target`, whose parameters are those of `density`. A cluster's workers `build` their own."""
    rates = options.acceptance_rates(len(parametrisation.family.priors.estimated_offsets(parametrisation.scales.ndim)))
    spent = 0
    for rate in rates:
        judge = Judge(parametrisation, density)
        attempt = replace(options, target_accept=rate, gives_up=rate != rates[-1])
        seed = int(rng.integers(2**62))
        if client is None:
            drawn = nuts.sample(target, mode, judge, attempt, seed)
        else:
            drawn = nuts.sample_on(client, build, mode, judge, attempt, seed)
        spent += drawn.gradients
        if drawn.interrupted or not drawn.divergences:
            break
    return replace(drawn, gradients=spent)
