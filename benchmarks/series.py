"""Time series, and the default BMC on small surveys, in CPU time.

    ./run python benchmarks/series.py gradients [RELEASE] [--cases ...]
    ./run python benchmarks/series.py fits [RELEASE] [--cases ...] [--seed 1] [--target-accept 0.7]

RELEASE is a folder with an earlier version, which then does the same work in turn. `gradients` times the first
likelihood that a fit would try. `fits` runs to convergence with default settings, which takes version 0.1.0 hours.

The wind cases have three Irish stations over four years. The others simulate two variables at 150 sites.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import simulators

import bayesgeo as bg

ROOT = Path(__file__).parents[1]
STATIONS = ["Valentia", "Birr", "Dublin"]


def wind(missing=0.0):
    frame = pd.read_csv(ROOT / "case_studies/wind/wind.csv", parse_dates=["date"])
    is_missing = np.random.default_rng(0).uniform(size=frame[STATIONS].shape) < missing
    frame[STATIONS] = np.sqrt(frame[STATIONS]).mask(is_missing)
    return bg.Samples(frame, "date", STATIONS)


def small_survey(ndim, odd_sill):
    shift = np.array([10.0, 4.0])[:ndim]
    odd = np.array([[0, -odd_sill], [odd_sill, 0]])

    def own(lags):
        return simulators.exponential(lags, 30)

    def covariance(lags):
        return simulators.SILL * own(lags) - odd * (own(lags - shift) - own(lags + shift)) / 2

    frame = simulators.survey(np.random.default_rng(0), 150, ndim, covariance)
    return bg.Samples(frame, list("xy"[:ndim]), ["a", "b"])


def weather(**more):
    return [bg.Nugget(), bg.Exponential(name="weather", **more)]


CASES = {
    "wind-bmc": lambda: (bg.BMC(weather()), wind()),
    "wind-bmc-gaps": lambda: (bg.BMC(weather()), wind(missing=0.05)),
    "wind-lmc": lambda: (bg.LMC(weather()), wind()),
    "wind-delay": lambda: (bg.LMC(weather(delay="free")), wind()),
    "wind-lccm": lambda: (bg.LCCM(), wind()),
    "line-symmetric": lambda: (bg.BMC(), small_survey(1, 0.0)),
    "line-asymmetric": lambda: (bg.BMC(), small_survey(1, 0.8)),
    "line-one-structure": lambda: (bg.BMC(weather()), small_survey(1, 0.8)),
    "plane-symmetric": lambda: (bg.BMC(), small_survey(2, 0.0)),
    "plane-asymmetric": lambda: (bg.BMC(), small_survey(2, 0.8)),
}


class Timed(BaseException):
    """Ends a fit once its gradient has been timed."""


def gradients(model, samples, **options):
    """Versions differ inside, so a fit is started in the public way and stopped at its first search for the mode."""

    def time_the_loss(loss, start, **_):
        loss(start)
        began = time.process_time()
        for _ in range(30):
            loss(start)
        raise Timed(1000 * (time.process_time() - began) / 30)

    try:
        with mock.patch("bayesgeo.inference.mode.minimize", time_the_loss):
            model.fit(samples, progress=False, **options)
    except Timed as timed:
        return {"ms": round(timed.args[0], 2)}
    raise RuntimeError("The fit made no search for the mode.")


def fits(model, samples, **options):
    began = time.process_time()
    diagnostics = model.fit(samples, progress=False, **options).diagnostics
    names = ("gradients", "draws", "r_hat", "ess", "ess_of", "divergences", "solver", "shift", "converged")
    return {"CPU s": round(time.process_time() - began)} | {name: getattr(diagnostics, name) for name in names}


def in_version(source):
    """The results of the same command, from a process that imports the package from this folder."""
    command = [sys.executable, __file__, *sys.argv[1:], "--json"]
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"PYTHONPATH": str(source.resolve())}
        return json.loads(subprocess.check_output(command, env=environment, cwd=folder))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("work", choices=["gradients", "fits"])
    parser.add_argument("release", nargs="?", type=Path)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--target-accept", type=float)
    parser.add_argument("--json", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")

    work = {"gradients": gradients, "fits": fits}[arguments.work]
    options = {"seed": arguments.seed, "target_accept": arguments.target_accept}
    results = {name: work(*CASES[name](), **options) for name in arguments.cases}
    if arguments.json:
        print(json.dumps(results))
        return
    versions = {"now": results}
    if arguments.release:
        versions["release"] = in_version(arguments.release)
    print(pd.concat({name: pd.DataFrame(each).T for name, each in versions.items()}).to_string())


if __name__ == "__main__":
    main()
