"""How long a fit will take, and whether its parameters fit in memory, said before the work is done."""

import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bayesgeo import machine
from bayesgeo.errors import InputError
from bayesgeo.inference.axes import MOST_DENSE
from bayesgeo.inference.density import Density
from bayesgeo.inference.options import Options
from bayesgeo.likelihood.limits import COSTLY
from bayesgeo.progress import Bar, progress_bar

LONG = 1800.0
"""A fit that is expected to take more seconds than this gives a warning."""

_WORTH_A_LINE = 60.0
"""From so many seconds on, the forecast is printed even where no progress bar is shown, as in a log."""

_FIXED_SECONDS = 2.0
_SAMPLER_SECONDS = 5e-5
_SEARCH_GRADIENTS = 300
_LAPLACE_GRADIENTS = 400
_SQUARE_MATRICES = 7
"""So many matrices over all the parameters are held at once, while the curvature is found."""

_COPIES = 3
"""So many copies of the draws are held at once, while they are judged."""

_DEFAULTS = Options()
_FEWER_PARAMETERS = "Fit fewer variables, or give the model proportional=True, fewer structures or a rank for each"


def in_words(seconds: float) -> str:
    """A rough duration."""
    for unit, length in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{float(f'{seconds:.1g}'):.0f} seconds"


def check_memory(shared: int, variables: int, per_value: int = 0, options: Options = _DEFAULTS) -> None:
    """Refuse a model whose curvature and draws would not fit in the memory that the process may use.

    Its parameters are `shared` by all the values, or belong to single ones.
    """
    parameters = shared + per_value
    is_dense = per_value <= MOST_DENSE or options.method == "laplace"
    draws = options.chains * (options.draws or options.max_draws) if options.method == "nuts" else 0
    needed = 8 * (_SQUARE_MATRICES * parameters * (parameters if is_dense else shared) + _COPIES * draws * per_value)
    remedy = f'{_FEWER_PARAMETERS}, or use method="wls".'
    if per_value > shared:
        remedy = (
            'Most belong to single values. Use method="nuts" with a smaller max_draws, or fit a part of the survey.'
        )
    available = machine.memory_limit()
    if needed > available:
        raise InputError(
            f"With {variables} variables this model has {parameters:,} unknowns, which would need about "
            f"{needed / 1e9:,.0f} GB, and this machine has {available / 1e9:,.0f}. {remedy}"
        )


def expected_gradients(options: Options, parameters: int) -> tuple[float, float]:
    """The gradients that the search for the mode takes, and those of each chain, as they ran on real surveys."""
    search = _SEARCH_GRADIENTS + 2 * parameters
    if options.method != "nuts":
        return search + _LAPLACE_GRADIENTS * (options.method == "laplace"), 0.0
    steps_per_draw = 5 * parameters**0.25
    draws = options.draws or min(800 * parameters**0.25 / options.chains, options.max_draws)
    return search, steps_per_draw * (options.tune + draws)


class Forecast:
    """The time that a fit is expected to take, from the time of one gradient.

    Attributes
    ----------
    seconds
        The latest estimate, or None before the first.
    """

    def __init__(self, options: Options) -> None:
        self._options = options
        self._bar: Bar | None = None
        self.seconds: float | None = None

    @contextmanager
    def preparing(self) -> Iterator[None]:
        """A progress bar for the work before sampling, on which the forecast appears."""
        with progress_bar("Preparing", None, self._options.progress) as self._bar:
            yield

    def time(self, density: Density, cost: float, slowdown: float = 1.0) -> None:
        """Estimate the time from a gradient of this `cost`. The one to be sampled is `slowdown` times as slow."""
        # The first call also records the graph.
        density(density.centre)
        durations = []
        for _ in range(1 if cost > COSTLY else 3):
            began = time.perf_counter()
            density(density.centre)
            durations.append(time.perf_counter() - began)
        self.expect(slowdown * min(durations), len(density.centre))

    def expect(self, gradient_seconds: float, parameters: int) -> None:
        """Estimate the time, and tell the user of a long one unless they were told already."""
        options = self._options
        search, in_each_chain = expected_gradients(options, parameters)
        gradients = search + in_each_chain * max(options.chains / machine.cores(), 1)
        earlier = self.seconds or 0.0
        self.seconds = _FIXED_SECONDS + gradients * (gradient_seconds + _SAMPLER_SECONDS)
        message = f"This fit is expected to take about {in_words(self.seconds)}."
        if self._bar:
            self._bar.show(0, f"the fit will take about {in_words(self.seconds)}")
        if earlier <= LONG < self.seconds:
            package = str(Path(__file__).parents[1])
            warnings.warn(f"{message} {self._quicker_way(parameters)}", skip_file_prefixes=(package,))
        elif options.progress and earlier < _WORTH_A_LINE <= self.seconds:
            print(message, file=sys.stderr, flush=True)

    def _quicker_way(self, parameters: int) -> str:
        options = self._options
        if options.solver != "auto" or options.neighbours:
            return "Leave out solver and neighbours, so that the cheapest accurate likelihood is chosen."
        if parameters > 100:
            return (
                f'It has {parameters:,} unknowns. {_FEWER_PARAMETERS}. For a first look, method="wls" takes seconds, '
                "but ignores the model's own error."
            )
        if options.method == "nuts":
            return 'On a survey as large as this, method="laplace" is over ten times as quick, and checks itself.'
        return "It is quicker to fit a part of the survey."
