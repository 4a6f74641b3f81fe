"""Whole fits with default settings.

    ./run python benchmarks/fits.py CASE...

`plain` sets the Jura fit against plain PyMC. That would take hours, so its time for one gradient is multiplied by its
count of gradients, which is measured with its own priors and sampler on a quicker likelihood. `exact` measures how far
the default solver moves the Jura posterior, by weighting all its draws with the exact likelihood.
"""

import argparse
import time

import numpy as np
import pandas as pd
import plain_pymc
from gradient import milliseconds
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

import bayesgeo as bg
from bayesgeo.inference import approximation


def timed(model, samples, seed):
    began, cpu = time.perf_counter(), time.process_time()
    fit = model.fit(samples, seed=seed, progress=False)
    seconds, cpu = time.perf_counter() - began, time.process_time() - cpu
    print(
        fit.samples,
        fit.diagnostics,
        f"{seconds:.0f} s, {cpu:.0f} s of CPU, {fit.diagnostics.gradients:,} gradients",
        sep="\n",
    )
    return cpu


def plain(seed):
    samples = bg.datasets.jura()
    ours = np.mean([timed(bg.LMC(transform="log"), samples, seed + each) for each in range(3)])
    with threadpool_limits(1):
        each = milliseconds({"plain": plain_pymc.plain_gradient(samples)})["plain"] / 1000
        gradients = plain_pymc.gradient_count(samples, seed)
    print(f"Plain PyMC: {gradients:,} gradients of {each * 1000:.0f} ms, {each * gradients / ours:.0f} times the CPU")


def exact(seed):
    approximation._CHECKED_DRAWS = 10**6
    timed(bg.LMC(transform="log"), bg.datasets.jura(), seed)


def isotopic(seed, sites=500, size=20):
    """Twenty variables, with three factors in the exponential structure besides their own variation."""
    rng, names = np.random.default_rng(seed), [f"v{i}" for i in range(size)]
    points, loadings = rng.uniform(0, 100, (sites, 2)), np.c_[rng.normal(size=(size, 3)) / 2, np.eye(size) / 2]
    fields = np.linalg.cholesky(np.exp(-3 * cdist(points, points) / 25)) @ rng.normal(size=(sites, size + 3))
    frame = pd.DataFrame(
        np.c_[points, fields @ loadings.T + rng.normal(size=(sites, size)) / 2], columns=["x", "y", *names]
    )
    timed(bg.LMC([bg.Nugget(), bg.Exponential()]), bg.Samples(frame, ["x", "y"], names), seed)


def meuse(seed):
    timed(bg.LMC(transform="log"), bg.datasets.meuse(), seed)


def seven(seed):
    """The seven Jura metals, at the 259 sites of the original survey."""
    names = ["Cd", "Co", "Cr", "Cu", "Ni", "Pb", "Zn"]
    timed(bg.LMC(transform="log"), bg.datasets.jura(names, hold_out=names), seed)


if __name__ == "__main__":
    cases = {case.__name__: case for case in (plain, exact, meuse, seven, isotopic)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="+", choices=cases)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    for name in arguments.cases:
        cases[name](arguments.seed)
