"""Time one gradient of the log-posterior, beside plain PyMC and LAPACK, on one core.

The contestants take turns, so that a busy machine slows all of them alike.

    ./run python benchmarks/gradient.py
"""

import time
from functools import partial

import numpy as np
from plain_pymc import plain_gradient
from scipy.linalg import lapack
from threadpoolctl import threadpool_limits

import bayesgeo as bg
from bayesgeo.api.description import problem_of
from bayesgeo.inference.density import Density
from bayesgeo.inference.options import Options
from bayesgeo.inference.pymc_model import Parametrisation
from bayesgeo.inference.start import prepare
from bayesgeo.likelihood.likelihood import likelihood_of

ROUNDS = 11


def our_gradient(model, samples, solver):
    """The function that NUTS calls in `model.fit(samples, solver=solver)`, at the mode."""
    problem = problem_of(model, samples)
    parametrisation = Parametrisation.of(problem)
    start = prepare(parametrisation, problem, Options(solver=solver), np.random.default_rng(0))
    return partial(start.target, start.target.mode.point), start.likelihood.neighbours


def lapack_floor(size):
    """What any exact gradient must do: factor the matrix and invert it."""
    matrix = np.asfortranarray(np.eye(size) + 0.5)
    return lambda: lapack.dpotri(lapack.dpotrf(matrix, lower=True, clean=False)[0], lower=True, overwrite_c=True)


def milliseconds(contestants):
    """The median time of each, over rounds in which each runs for at least 0.1 s."""
    times = {name: [] for name in contestants}
    for _ in range(ROUNDS + 1):
        for name, function in contestants.items():
            began, calls = time.perf_counter(), 0
            while time.perf_counter() - began < 0.1:
                function()
                calls += 1
            times[name].append(1000 * (time.perf_counter() - began) / calls)
    return {name: np.median(rounds[1:]) for name, rounds in times.items()}


def families():
    """The default model of each family on the Jura data, all with 30 neighbours."""
    samples, contestants = bg.datasets.jura(), {}
    for name, model in {
        "LMC": bg.LMC(transform="log"),
        "BMC, shifted": bg.BMC(transform="log"),
        "BMC, modulated": bg.BMC(transform="log", form="modulated"),
        "LCCM": bg.LCCM(transform="log"),
        "LMC with a delay": bg.LMC([bg.Nugget(), bg.Exponential(), bg.Exponential(delay="free")], transform="log"),
    }.items():
        problem = problem_of(model, samples)
        density = Density(Parametrisation.of(problem).model(likelihood_of(problem, 30)))
        contestants[name] = partial(density, density.centre)
    times = milliseconds(contestants)
    print("Families on Jura Cd, Ni, Zn")
    for name, each in times.items():
        print(f"  {name:36} {each:7.1f} ms {each / times['LMC']:6.2f} times the LMC's cost")


def against_plain_pymc():
    model = bg.LMC(transform="log")
    for title, samples in {"Jura Cd, Ni, Zn": bg.datasets.jura(), "Meuse, four metals": bg.datasets.meuse()}.items():
        size = int(samples.to_frame()[list(samples.variables)].count().sum())
        vecchia, neighbours = our_gradient(model, samples, "vecchia")
        times = milliseconds(
            {
                "plain PyMC": plain_gradient(samples),
                "LAPACK potrf + potri": lapack_floor(size),
                "bayesgeo, exact": our_gradient(model, samples, "exact")[0],
                f"bayesgeo, Vecchia ({neighbours} neighbours)": vecchia,
            }
        )
        print(f"{title} ({size} values)")
        for name, each in times.items():
            print(f"  {name:36} {each:7.1f} ms {times['plain PyMC'] / each:6.1f} times as fast as plain PyMC")


if __name__ == "__main__":
    with threadpool_limits(1):
        families()
        against_plain_pymc()
