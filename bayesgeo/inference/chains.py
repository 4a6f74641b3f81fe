"""Run NUTS until the reported parameters have mixed, and again if it diverges or mixes slowly."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bayesgeo.inference import nuts, straightening
from bayesgeo.inference.density import Density
from bayesgeo.inference.diagnostics import Mixing, mixing_of_entries, varying_entries
from bayesgeo.inference.mode import Gradient, Mode
from bayesgeo.inference.options import Options
from bayesgeo.inference.pymc_model import Parametrisation
from bayesgeo.inference.straightening import Straightening

_SUSPECTS = 8

type Retarget = Callable[[np.ndarray], tuple[Gradient, Callable[[], Gradient]]]
"""From the draws of a slow run, gives a better approximate density for the next, and the way to build it."""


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


def _built_straight(build: Callable[[], Gradient], straight: Straightening) -> Gradient:
    return partial(straight.density, build())


def _sample(
    target: Gradient,
    build: Callable[[], Gradient],
    frame: Mode | Straightening,
    judge: nuts.Judge,
    options: Options,
    seed: int,
    client: Any,
) -> nuts.Chains:
    """One run, in the coordinates of a mode or in straightened ones. Its points are unconstrained vectors."""
    if isinstance(frame, Straightening):
        size = len(frame.origin)
        standard = Mode(np.zeros(size), np.eye(size), np.empty((0, size)))
        drawn = _sample(
            partial(frame.density, target),
            partial(_built_straight, build, frame),
            standard,
            lambda coordinates: judge(frame.points(coordinates)),
            options,
            seed,
            client,
        )
        return replace(drawn, points=frame.points(drawn.points))
    if client is None:
        return nuts.sample(target, frame, judge, options, seed)
    return nuts.sample_on(client, build, frame, judge, options, seed)


def run(
    parametrisation: Parametrisation,
    density: Density,
    target: Gradient,
    build: Callable[[], Gradient],
    mode: Mode,
    options: Options,
    rng: np.random.Generator,
    client: Any,
    retarget: Retarget | None = None,
) -> nuts.Chains:
    """Sample the `target`, whose parameters are those of `density`. A cluster's workers `build` their own.

    A run that diverges is repeated with smaller steps, and one that mixes slowly in straightened coordinates.
    """
    rates = options.acceptance_rates(len(parametrisation.family.priors.estimated_offsets(parametrisation.scales.ndim)))
    can_straighten = 1 < len(mode.point) <= straightening.MOST_PARAMETERS
    frame: Mode | Straightening = mode
    spent = 0
    while True:
        is_impatient = can_straighten and frame is mode
        attempt = replace(options, target_accept=rates[0], gives_up=len(rates) > 1, is_impatient=is_impatient)
        judge = Judge(parametrisation, density)
        drawn = _sample(target, build, frame, judge, attempt, int(rng.integers(2**62)), client)
        spent += drawn.gradients
        if drawn.interrupted:
            break
        if drawn.is_too_slow:
            if retarget:
                target, build = retarget(drawn.pooled)
            try:
                frame = Straightening.of(drawn.points)
            except np.linalg.LinAlgError:
                # The chains have hardly moved, and so show no shape.
                can_straighten = False
        elif drawn.divergences and len(rates) > 1:
            rates = rates[1:]
        else:
            break
    return replace(drawn, gradients=spent)
