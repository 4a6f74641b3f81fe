"""NUTS through nutpie, run until the draws are good enough."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import nutpie
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc

from bayesgeo.inference.diagnostics import ESS, R_HAT, Mixing
from bayesgeo.inference.mode import Gradient, Mode
from bayesgeo.inference.options import Options
from bayesgeo.progress import progress_bar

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
            value, gradient = density(mode.point + mode.axes @ z)
        except Exception as fault:  # It would otherwise surface as a Rust panic.
            faults.append(fault)
            return -np.inf, np.zeros(size)
        return value, gradient @ mode.axes

    def start(seed: int) -> np.ndarray:
        return np.random.default_rng(seed).normal(size=size)

    def expander(*_: int) -> Callable[[np.ndarray], dict[str, np.ndarray]]:
        return lambda z: {"z": z.copy()}

    return from_pyfunc(
        size, lambda: log_density, expander, [np.dtype(float)], [(size,)], ["z"], make_initial_point_fn=start
    )


def _complete(trace: xr.DataTree) -> int:
    """The number of draws that every chain has reached. nutpie pads the rest with NaN."""
    if "posterior" not in trace.children or "z" not in trace["posterior"]:
        return 0
    return int(np.isfinite(trace["posterior"]["z"].to_numpy()[..., 0]).all(axis=0).sum())


def sample(density: Gradient, mode: Mode, judge: Callable[[np.ndarray], Mixing], options: Options, seed: int) -> Chains:
    """Sample `options.draws`, or else until `judge` is satisfied or `options.max_draws` is reached.

    The chains run on while they are judged, always at the same numbers of draws, and are cut back
    to the first that passes. So the result depends on the seed, and not on timing.
    """
    limit, faults, latest = options.draws or options.max_draws, list[Exception](), list[Any]()
    check = _FIRST_CHECK if options.draws is None else limit + 1

    def points(trace: xr.DataTree, draws: int) -> np.ndarray:
        return mode.point + trace["posterior"]["z"].to_numpy()[:, :draws] @ mode.axes.T

    sampler = nutpie.sample(
        _whitened(density, mode, faults),
        draws=limit,
        tune=options.tune,
        chains=options.chains,
        cores=options.chains,
        seed=seed,
        target_accept=options.target_accept,
        blocking=False,
        progress_bar=False,
        progress_callback=lambda chains: latest.__setitem__(slice(None), [c.finished_draws for c in chains]),
    )
    trace, passed, interrupted = None, None, False
    expected, verdict = options.draws or min(2 * _FIRST_CHECK, limit), ""
    try:
        with progress_bar("Sampling", 1, options.progress) as bar:
            while trace is None and passed is None and not faults:
                with suppress(TimeoutError):
                    trace = sampler.wait(timeout=0.25)
                done = limit if trace is not None else min(latest, default=0) - options.tune
                so_far = trace if trace is not None or done < check else sampler.inspect()
                while passed is None and so_far is not None and _complete(so_far) >= check:
                    state = judge(points(so_far, check))
                    passed = check if state.enough else None
                    verdict = f"ESS {state.ess:.0f} of {ESS}, R-hat {state.r_hat:.3f} (to {R_HAT})"
                    expected = min(int(check * max(ESS / max(state.ess, 1), 1)) + _CHECK_EVERY, limit)
                    check += _CHECK_EVERY * (1 + check // 1000)
                note = "warming up" if done < 0 else f"{passed or done} draws  {verdict}"
                bar.show(min((done + options.tune) / (expected + options.tune), 0.99), note)
    except KeyboardInterrupt:
        interrupted = True
    finally:
        if trace is None:
            trace = sampler.abort()
        if faults:
            raise faults[0]
    draws = passed or _complete(trace)
    if not draws:
        raise KeyboardInterrupt
    statistics = trace["sample_stats"].to_dataset()[list(_STATISTICS)].isel(draw=slice(draws))
    gradients = int(statistics["n_steps"].sum() + trace["warmup_sample_stats"]["n_steps"].sum())
    return Chains(points(trace, draws), statistics.drop_attrs(), gradients, interrupted)
