"""Does each family recover known parameters, and does leave-one-out prefer the right one?

    ./run python benchmarks/recovery.py run results.jsonl [--cases ...] [--seeds 0 10]
    ./run python benchmarks/recovery.py report results.jsonl

All fits use the defaults, except that a BMC on data from an LMC stops at 400 draws: its shift mixes very slowly.
"""

import json
from dataclasses import replace
from functools import partial

import arviz as az
import numpy as np
import pandas as pd
import replicates
import simulators

import bayesgeo as bg

ONE = [bg.Nugget(), bg.Exponential(name="e")]


DELAYED = bg.LMC([bg.Nugget(), bg.Exponential(name="e", delay="free")])
TWO = bg.LCCM([bg.Nugget(), bg.Gaussian(name="u"), bg.Gaussian(name="v")])
FILTERED = bg.LMC([bg.Nugget(), bg.Gaussian(name="e", range="each")])
MOVING = bg.LMC([bg.Nugget(), bg.Exponential(name="e", duration="free", velocity="free")])


def two_scales(correlation, sites):
    sills = simulators.two_variables(correlation)
    return partial(simulators.two_scales, kernel=simulators.gaussians, sills=sills, ndim=1, sites=sites)


CASES = {
    "delay": (partial(simulators.delay, ndim=1), DELAYED),
    "shifted": (partial(simulators.shifted, ndim=1), bg.BMC(ONE)),
    "modulated": (simulators.modulated, bg.BMC(ONE, form="modulated")),
    "lccm": (two_scales(0.95, 700), TWO),
    "bmc-on-lmc": (simulators.lmc, bg.BMC(ONE)),
    "lccm-on-lmc": (two_scales(0.0, 250), TWO),
    "delay-plane": (partial(simulators.delay, ndim=2), DELAYED),
    "shifted-plane": (partial(simulators.shifted, ndim=2), bg.BMC(ONE)),
    "velocity": (simulators.advected, MOVING),
    "convolution": (simulators.filtered, FILTERED),
    "convolution-on-lmc": (simulators.unfiltered, FILTERED),
}


def covered(posterior, truth):
    """For each parameter, whether the 90% interval of each of its free entries holds the truth."""
    found = {}
    for name, value in truth.items():
        low, high = np.quantile(posterior[name], [0.05, 0.95], axis=(0, 1))
        free = np.tril(high > low) if "variate2" in posterior[name].dims else high > low
        found[name] = np.asarray((low <= value) & (value <= high))[free].tolist()
    return found


def replicate(case, seed):
    simulate, model = CASES[case]
    structures = [replace(structure, delay=None, velocity=None, range=None) for structure in model.structures]
    frame, truth = simulate(np.random.default_rng(seed))
    time = "day" if "day" in frame else None
    samples = bg.Samples(frame, list(frame.filter(["x", "y"])), list(frame.filter(["a", "b"])), time=time)
    options = {"max_draws": 400} if case == "bmc-on-lmc" else {}
    rich, plain = (each.fit(samples, seed=seed, progress=False, **options) for each in (model, bg.LMC(structures)))
    ranking = az.compare({"rich": rich.idata, "plain": plain.idata}, round_to="none")
    ask = rich.coregionalization.scale_correlation if isinstance(model, bg.LCCM) else rich.coregionalization.asymmetry
    return {
        "covered": covered(rich.idata["posterior"], truth),
        "gain": ranking.loc["rich", "elpd"] - ranking.loc["plain", "elpd"],
        "se": ranking["dse"].max(),
        "verdict": None if model in (MOVING, FILTERED) else ask().verdict,
        "rival": rich.diagnostics.rival,
        "r_hat": rich.diagnostics.r_hat,
        "divergences": rich.diagnostics.divergences,
        "draws": rich.diagnostics.draws,
        "seconds": rich.diagnostics.seconds,
    }


def report(path):
    results = pd.DataFrame(map(json.loads, path.read_text().splitlines()))
    for case, runs in results.groupby("case", sort=False):
        hits = {name: np.concatenate([run[name] for run in runs["covered"]]) for name in runs["covered"].iloc[0]}
        every, z = np.concatenate(list(hits.values())), runs["gain"] / runs["se"]
        print(f"{case}: {len(runs)} replicates, median {runs['seconds'].median():.0f} s")
        print(f"  90% intervals hold the truth in {every.sum()} of {len(every)} ({every.mean():.0%})")
        print("   ", ", ".join(f"{name} {hit.sum()}/{len(hit)}" for name, hit in hits.items()))
        print(f"  elpd over the LMC: median {runs['gain'].median():.1f}")
        print(f"    above 0 in {(z > 0).sum()}, above 2 se in {(z > 2).sum()}; largest {z.max():.1f} se")
        print(f"  the direct answer is yes in {(runs['verdict'] == 1).sum()}")
        print(f"  largest R-hat {runs['r_hat'].max():.3f}; divergences in {(runs['divergences'] > 0).sum()} fits")


if __name__ == "__main__":
    replicates.main(__doc__, CASES, replicate, report)
