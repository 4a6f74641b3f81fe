"""NUTS through nutpie, run until the draws are good enough."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import nutpie
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc

from bayesgeo import cluster
from bayesgeo.inference.diagnostics import ESS, R_HAT, Mixing
from bayesgeo.inference.mode import Gradient, Mode
from bayesgeo.inference.options import Options
from bayesgeo.progress import progress_bar
from bayesgeo.threads import one_blas_thread

_FIRST_CHECK = 300
_CHECK_EVERY = 100
_PATIENCE = 600
_TOO_MANY_DRAWS = 2500
"""An impatient run stops if, after `_PATIENCE` draws or more, it seems to need over so many."""

_SECONDS_BETWEEN_LOOKS = 0.1
_MANY_PARAMETERS = 500
_FEWEST_NEARLY_NORMAL = 50
"""From so many parameters on, steps that are exact for a normal distribution can be much longer than plain ones."""

_STATISTICS = ("depth", "diverging", "energy", "logp", "maxdepth_reached", "mean_tree_accept", "n_steps", "step_size")

type Judge = Callable[[np.ndarray], Mixing]
"""Says how well draws of the unconstrained vector, as (chain, draw, entry), have mixed."""


@dataclass(frozen=True, eq=False)
class Chains:
    """Draws of the unconstrained vector, as (chain, draw, entry), with the sampler's statistics."""

    points: np.ndarray
    statistics: xr.Dataset
    gradients: int
    interrupted: bool
    target_accept: float | None
    is_too_slow: bool = False

    @property
    def pooled(self) -> np.ndarray:
        """The draws of all the chains, as (draw, entry)."""
        return self.points.reshape(-1, self.points.shape[-1])

    @property
    def divergences(self) -> int:
        return int(self.statistics["diverging"].sum())


def _whitened(density: Gradient, mode: Mode, faults: list[Exception]) -> Any:
    """The density for nutpie, in coordinates z that are standard normal near the mode. Errors go to `faults`."""
    size = len(mode.point)
    # Reading so large a matrix takes much of a gradient's time. Rounding it moves a point by a millionth of an sd.
    axes = mode.axes.astype(np.float32 if size > _MANY_PARAMETERS else float)

    def log_density(z: np.ndarray) -> tuple[float, np.ndarray]:
        try:
            # This runs in a thread of nutpie's, which the caller's limit may not reach.
            with one_blas_thread():
                value, gradient = density(mode.point + axes @ z.astype(axes.dtype))
                return value, (gradient.astype(axes.dtype) @ axes).astype(float)
        except Exception as fault:  # It would otherwise surface as a Rust panic.
            faults.append(fault)
            return -np.inf, np.zeros(size)

    def start(seed: int) -> np.ndarray:
        return np.random.default_rng(seed).normal(size=size)

    def record(z: np.ndarray) -> dict[str, np.ndarray]:
        return {"z": z.copy()}

    return from_pyfunc(
        ndim=size,
        make_logp_fn=lambda: log_density,
        make_expand_fn=lambda *_: record,
        expanded_dtypes=[np.dtype(float)],
        expanded_shapes=[(size,)],
        expanded_names=["z"],
        make_initial_point_fn=start,
    )


class _Chain(NamedTuple):
    """One chain's whitened draws so far, their statistics, and the gradients that its warm-up took."""

    draws: np.ndarray
    statistics: xr.Dataset
    warm_up_gradients: int

    @classmethod
    def of(cls, trace: xr.DataTree) -> "_Chain":
        if "posterior" not in trace.children or "z" not in trace["posterior"]:
            return cls(np.empty((0, 0)), xr.Dataset(), 0)
        padded = trace["posterior"]["z"].to_numpy()[0]
        # nutpie pads what it has not reached with NaN.
        draws = padded[np.isfinite(padded[:, 0])]
        statistics = trace["sample_stats"].to_dataset()[list(_STATISTICS)].drop_attrs()
        return cls(draws, statistics, int(trace["warmup_sample_stats"]["n_steps"].sum()))

    def diverges_within(self, draws: int) -> bool:
        return bool(self.statistics["diverging"].isel(draw=slice(draws)).any())


def _shortest(chains: Sequence[_Chain]) -> int:
    return min((len(chain.draws) for chain in chains), default=0)


class _Checks:
    """Judges the chains at fixed numbers of draws, so that the result depends on the seed and not on timing.

    Attributes
    ----------
    limit
        The most draws that a chain may take.
    next_at
        The number of draws at the next check. With a fixed number of draws there is no check.
    stopped_at
        The number of draws at the first check that was passed or at which the run gave up, if there was one.
    expected
        A guess at the number of draws that will be needed.
    verdict
        The last check's figures, for the progress bar.
    """

    def __init__(self, mode: Mode, judge: Judge | None, options: Options) -> None:
        self._mode = mode
        self._judge = judge
        self._options = options
        self.stopped_at: int | None = None
        self.verdict = ""
        self._is_too_slow = False
        if options.draws is None:
            self.limit = options.max_draws
            self.next_at = _FIRST_CHECK
            self.expected = min(2 * _FIRST_CHECK, self.limit)
        else:
            self.limit = options.draws
            self.next_at = self.limit + 1
            self.expected = self.limit

    @property
    def stopped(self) -> bool:
        return self.stopped_at is not None

    def _points(self, chains: Sequence[_Chain], draws: int) -> np.ndarray:
        """So many draws of each chain, back in the unconstrained coordinates."""
        whitened = np.array([chain.draws[:draws] for chain in chains])
        return self._mode.point + whitened @ self._mode.axes.T

    def catch_up(self, chains: Sequence[_Chain]) -> None:
        """Make each check that all the chains have reached, until one is passed."""
        while not self.stopped and _shortest(chains) >= self.next_at:
            if self._options.gives_up and any(chain.diverges_within(self.next_at) for chain in chains):
                self.stopped_at = self.next_at
                return
            assert self._judge
            mixing = self._judge(self._points(chains, self.next_at))
            if mixing.enough:
                self.stopped_at = self.next_at
            self.verdict = f"ESS {mixing.ess:.0f} of {ESS}, R-hat {mixing.r_hat:.3f} (to {R_HAT})"
            shortfall = max(ESS / max(mixing.ess, 1), 1)
            is_slow = self.next_at >= _PATIENCE and self.next_at * shortfall > _TOO_MANY_DRAWS
            has_time_to_repeat = self.next_at < self.limit / 2
            if self._options.is_impatient and is_slow and has_time_to_repeat and not mixing.enough:
                self.stopped_at = self.next_at
                self._is_too_slow = True
            self.expected = min(int(self.next_at * shortfall) + _CHECK_EVERY, self.limit)
            # Longer chains take longer to judge, and so are judged less often.
            self.next_at += _CHECK_EVERY * (1 + self.next_at // 1000)

    def result(self, chains: Sequence[_Chain], *, interrupted: bool) -> Chains:
        """The chains, cut back to the first check that they passed, or else to the shortest of them."""
        draws = _shortest(chains) if self.stopped_at is None else self.stopped_at
        if draws == 0:
            # Only an interruption during the warm-up leaves nothing to keep.
            raise KeyboardInterrupt
        by_chain = [chain.statistics.isel(draw=slice(draws)) for chain in chains]
        statistics = xr.concat(by_chain, "chain").assign_coords(chain=np.arange(len(chains)))
        gradients = int(statistics["n_steps"].sum()) + sum(chain.warm_up_gradients for chain in chains)
        points = self._points(chains, draws)
        return Chains(points, statistics, gradients, interrupted, self._options.target_accept, self._is_too_slow)


@dataclass
class _Tally:
    """A chain's number of draws so far, warm-up included, as nutpie reports it.

    It is apart from the `_Sampler` so that nutpie's callback does not keep that alive.
    """

    draws: int = 0

    def update(self, chains: Sequence[Any]) -> None:
        self.draws = chains[0].finished_draws


class _Sampler:
    """One chain in a thread of its own. Each has its own seed, so it gives the same draws wherever it runs."""

    def __init__(self, density: Gradient, mode: Mode, options: Options, draws: int, seed: int) -> None:
        self.faults: list[Exception] = []
        self._tally = _Tally()
        self._whole_chain: _Chain | None = None
        self._sampler = nutpie.sample(
            _whitened(density, mode, self.faults),
            draws=draws,
            tune=options.tune,
            chains=1,
            cores=1,
            seed=seed,
            target_accept=options.target_accept,
            exact_normal_trajectory=mode.is_averaged and len(mode.point) >= _FEWEST_NEARLY_NORMAL,
            blocking=False,
            progress_bar=False,
            progress_callback=self._tally.update,
        )

    @property
    def has_ended(self) -> bool:
        return self._whole_chain is not None

    @property
    def draws_so_far(self) -> int:
        """The number of draws, warm-up included."""
        return self._tally.draws

    def wait(self, seconds: float) -> None:
        """Wait for the chain to end, but no longer than this."""
        if not self.has_ended:
            with suppress(TimeoutError):
                self._whole_chain = _Chain.of(self._sampler.wait(timeout=seconds))

    def inspect(self) -> _Chain:
        """The chain so far. It runs on."""
        if self._whole_chain is not None:
            return self._whole_chain
        return _Chain.of(self._sampler.inspect())

    def stop(self) -> _Chain:
        """End the chain, and return it."""
        if self._whole_chain is not None:
            return self._whole_chain
        return _Chain.of(self._sampler.abort())


def _seeds(seed: int, chains: int) -> list[int]:
    return np.random.default_rng(seed).integers(2**62, size=chains).tolist()


def _stop_all(samplers: Sequence[_Sampler]) -> list[_Chain]:
    """Stop the samplers and return their chains, or raise the first error that one of them met."""
    chains = [sampler.stop() for sampler in samplers]
    faults = [fault for sampler in samplers for fault in sampler.faults]
    if faults:
        raise faults[0]
    return chains


def _watch(samplers: Sequence[_Sampler], checks: _Checks, options: Options) -> None:
    """Judge the running chains and show their progress, until they pass, end or fail."""
    with progress_bar("Sampling", 1, options.progress) as bar:
        while not checks.stopped and not any(sampler.faults for sampler in samplers):
            for sampler in samplers:
                sampler.wait(_SECONDS_BETWEEN_LOOKS / len(samplers))
            running = [sampler for sampler in samplers if not sampler.has_ended]
            steps = min((sampler.draws_so_far for sampler in running), default=options.tune + checks.limit)
            draws = steps - options.tune
            if draws >= checks.next_at:
                checks.catch_up([sampler.inspect() for sampler in samplers])
            note = "warming up" if draws < 0 else f"{checks.stopped_at or draws} draws  {checks.verdict}"
            bar.show(min(steps / (options.tune + checks.expected), 0.99), note)
            if not running:
                return


def sample(density: Gradient, mode: Mode, judge: Judge | None, options: Options, seed: int) -> Chains:
    """Sample `options.draws`, or else until `judge` is satisfied or `options.max_draws` is reached.

    The chains run on while they are judged. Ctrl-C keeps the draws so far.
    """
    checks = _Checks(mode, judge, options)
    samplers: list[_Sampler] = []
    interrupted = False
    try:
        for chain_seed in _seeds(seed, options.chains):
            samplers.append(_Sampler(density, mode, options, checks.limit, chain_seed))
        _watch(samplers, checks, options)
    except KeyboardInterrupt:
        interrupted = True
    finally:
        chains = _stop_all(samplers)
    return checks.result(chains, interrupted=interrupted)


def _run_chain(build: Callable[[], Gradient], mode: Mode, options: Options, draws: int, seed: int) -> _Chain:
    """A task for a cluster: build the density, and run one chain to its end."""
    with one_blas_thread():
        sampler = _Sampler(build(), mode, options, draws, seed)
        while not sampler.has_ended and not sampler.faults:
            sampler.wait(1)
        return _stop_all([sampler])[0]


def sample_on(
    client: Any, build: Callable[[], Gradient], mode: Mode, judge: Judge, options: Options, seed: int
) -> Chains:
    """The same draws as `sample`, with each chain as a task that builds its density.

    A task cannot be resumed, so chains that are too short run again from their seeds, at least twice as long.
    """
    checks = _Checks(mode, judge, options)
    chains: list[_Chain] = []
    draws = 0
    try:
        with progress_bar("Sampling", None, options.progress):
            while not checks.stopped and draws < checks.limit:
                wanted = max(2 * draws, 3 * checks.expected // 2)
                draws = min(wanted, checks.limit)
                task = partial(_run_chain, build, mode, options, draws)
                chains = cluster.gather(client, task, _seeds(seed, options.chains))
                checks.catch_up(chains)
    except KeyboardInterrupt:
        return checks.result(chains, interrupted=True)
    return checks.result(chains, interrupted=False)
