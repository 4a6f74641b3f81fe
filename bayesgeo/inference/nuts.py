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
_STATISTICS = ("depth", "diverging", "energy", "logp", "maxdepth_reached", "mean_tree_accept", "n_steps", "step_size")


@dataclass(frozen=True, eq=False)
class Chains:
    """Draws of the unconstrained vector, as (chain, draw, entry), with the sampler's statistics."""

    points: np.ndarray
    statistics: xr.Dataset
    gradients: int
    interrupted: bool


def _whitened(density: Gradient, mode: Mode, faults: list[Exception]) -> Any:
    """The density for nutpie, in coordinates that are standard normal near the mode."""
    size = len(mode.point)

    def log_density(z: np.ndarray) -> tuple[float, np.ndarray]:
        try:
            # This runs in a thread of nutpie's, which the caller's limit may not reach.
            with one_blas_thread():
                value, gradient = density(mode.point + mode.axes @ z)
                return value, gradient @ mode.axes
        except Exception as fault:  # It would otherwise surface as a Rust panic.
            faults.append(fault)
            return -np.inf, np.zeros(size)

    def start(seed: int) -> np.ndarray:
        return np.random.default_rng(seed).normal(size=size)

    def expander(*_: int) -> Callable[[np.ndarray], dict[str, np.ndarray]]:
        return lambda z: {"z": z.copy()}

    return from_pyfunc(
        size, lambda: log_density, expander, [np.dtype(float)], [(size,)], ["z"], make_initial_point_fn=start
    )


class _Chain(NamedTuple):
    """One chain's whitened draws so far, their statistics, and the gradients that its warm-up took."""

    z: np.ndarray
    statistics: xr.Dataset
    warm_up: int

    @classmethod
    def of(cls, trace: xr.DataTree) -> "_Chain":
        if "posterior" not in trace.children or "z" not in trace["posterior"]:
            return cls(np.empty((0, 0)), xr.Dataset(), 0)
        # nutpie pads what it has not reached with NaN.
        z = trace["posterior"]["z"].to_numpy()[0]
        statistics = trace["sample_stats"].to_dataset()[list(_STATISTICS)].drop_attrs()
        return cls(z[np.isfinite(z[:, 0])], statistics, int(trace["warmup_sample_stats"]["n_steps"].sum()))


class _Checks:
    """Judges the chains at fixed numbers of draws, so that the result depends on the seed and not on timing."""

    def __init__(self, mode: Mode, judge: Callable[[np.ndarray], Mixing], options: Options) -> None:
        self._mode, self._judge, self.limit = mode, judge, options.draws or options.max_draws
        self.next = _FIRST_CHECK if options.draws is None else self.limit + 1
        self.passed, self.verdict, self.expected = 0, "", options.draws or min(2 * _FIRST_CHECK, self.limit)

    def _points(self, chains: Sequence[_Chain], draws: int) -> np.ndarray:
        return self._mode.point + np.array([chain.z[:draws] for chain in chains]) @ self._mode.axes.T

    def catch_up(self, chains: Sequence[_Chain]) -> None:
        while not self.passed and min(len(chain.z) for chain in chains) >= self.next:
            state = self._judge(self._points(chains, self.next))
            self.passed = self.next if state.enough else 0
            self.verdict = f"ESS {state.ess:.0f} of {ESS}, R-hat {state.r_hat:.3f} (to {R_HAT})"
            self.expected = min(int(self.next * max(ESS / max(state.ess, 1), 1)) + _CHECK_EVERY, self.limit)
            self.next += _CHECK_EVERY * (1 + self.next // 1000)

    def result(self, chains: Sequence[_Chain], *, interrupted: bool) -> Chains:
        """The chains, cut back to the first check that they passed."""
        if not (draws := self.passed or min((len(chain.z) for chain in chains), default=0)):
            raise KeyboardInterrupt
        each = [chain.statistics.isel(draw=slice(draws)) for chain in chains]
        statistics = xr.concat(each, "chain").assign_coords(chain=np.arange(len(chains)))
        gradients = int(statistics["n_steps"].sum()) + sum(chain.warm_up for chain in chains)
        return Chains(self._points(chains, draws), statistics, gradients, interrupted)


class _Sampler:
    """One chain in a thread of its own. Each has its own seed, so it gives the same draws wherever it runs."""

    def __init__(self, density: Gradient, mode: Mode, options: Options, draws: int, seed: int) -> None:
        self.faults, self._finished = list[Exception](), [0]
        self._chain: _Chain | None = None
        finished = self._finished
        self._sampler = nutpie.sample(
            _whitened(density, mode, self.faults),
            draws=draws,
            tune=options.tune,
            chains=1,
            cores=1,
            seed=seed,
            target_accept=options.target_accept,
            blocking=False,
            progress_bar=False,
            progress_callback=lambda chains: finished.__setitem__(0, chains[0].finished_draws),
        )

    def wait(self, seconds: float) -> float:
        """The number of draws so far, warm-up included, or infinity at the end."""
        if self._chain is None:
            with suppress(TimeoutError):
                self._chain = _Chain.of(self._sampler.wait(timeout=seconds))
        return self._finished[0] if self._chain is None else np.inf

    def inspect(self) -> _Chain:
        return self._chain or _Chain.of(self._sampler.inspect())

    def stop(self) -> _Chain:
        return self._chain or _Chain.of(self._sampler.abort())


def _seeds(seed: int, chains: int) -> list[int]:
    return np.random.default_rng(seed).integers(2**62, size=chains).tolist()


def _stopped(samplers: Sequence[_Sampler]) -> list[_Chain]:
    chains = [sampler.stop() for sampler in samplers]
    for fault in (fault for sampler in samplers for fault in sampler.faults):
        raise fault
    return chains


def sample(density: Gradient, mode: Mode, judge: Callable[[np.ndarray], Mixing], options: Options, seed: int) -> Chains:
    """Sample `options.draws`, or else until `judge` is satisfied or `options.max_draws` is reached.

    The chains run on while they are judged.
    """
    checks, samplers, interrupted, done = _Checks(mode, judge, options), list[_Sampler](), False, 0.0
    try:
        samplers.extend(_Sampler(density, mode, options, checks.limit, each) for each in _seeds(seed, options.chains))
        with progress_bar("Sampling", 1, options.progress) as bar:
            while done < np.inf and not checks.passed and not any(sampler.faults for sampler in samplers):
                done = min(sampler.wait(0.25 / len(samplers)) for sampler in samplers) - options.tune
                if done >= checks.next:
                    checks.catch_up([sampler.inspect() for sampler in samplers])
                note = (
                    "warming up"
                    if done < 0
                    else f"{checks.passed or min(done, checks.limit):.0f} draws  {checks.verdict}"
                )
                bar.show(min((done + options.tune) / (checks.expected + options.tune), 0.99), note)
    except KeyboardInterrupt:
        interrupted = True
    finally:
        chains = _stopped(samplers)
    return checks.result(chains, interrupted=interrupted)


def _whole_chain(build: Callable[[], Gradient], mode: Mode, options: Options, job: tuple[int, int]) -> _Chain:
    with one_blas_thread():
        sampler = _Sampler(build(), mode, options, *job)
        while sampler.wait(1) < np.inf and not sampler.faults:
            pass
        return _stopped([sampler])[0]


def sample_on(
    client: Any,
    build: Callable[[], Gradient],
    mode: Mode,
    judge: Callable[[np.ndarray], Mixing],
    options: Options,
    seed: int,
) -> Chains:
    """The same draws as `sample`, with each chain as a task that builds its density.

    A task cannot be resumed, so chains that are too short run again from their seeds, at least twice as long.
    """
    checks, chains, draws = _Checks(mode, judge, options), list[_Chain](), 0
    try:
        with progress_bar("Sampling", None, options.progress):
            while not checks.passed and draws < checks.limit:
                draws = min(max(2 * draws, 3 * checks.expected // 2), checks.limit)
                jobs = [(draws, each) for each in _seeds(seed, options.chains)]
                chains = cluster.gather(client, partial(_whole_chain, build, mode, options), jobs)
                checks.catch_up(chains)
    except KeyboardInterrupt:
        return checks.result(chains, interrupted=True)
    return checks.result(chains, interrupted=False)
