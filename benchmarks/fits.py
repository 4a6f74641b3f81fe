"""Whole fits with default settings, in CPU time, beside an earlier release.

    git worktree add RELEASE COMMIT
    ./run python benchmarks/fits.py CASE... [--release RELEASE] [--data FOLDER] [--seed 1]

Each fit runs in a process of its own, after a small one that loads the compiled code. The Kola cases need a FOLDER with
kola_moss.csv, the table `moss` of R's package StatDA. Version 0.1.0 would take hours over those.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import fit_cases
import pandas as pd

import bayesgeo as bg

ROOT = Path(__file__).parents[1]


def measure(name, folder, seed):
    warnings.simplefilter("ignore")
    # Its graphs differ from those of every case, so none of them is kept for the timed fit.
    few, _ = fit_cases.clustered(2, 90, 0)
    bg.LMC([bg.Nugget(), bg.Cubic(), bg.Matern(nu=1.2)]).fit(few, seed=0, draws=5, tune=5, progress=False)

    model, samples = fit_cases.case(name, folder)
    began = time.process_time()
    diagnostics = model.fit(samples, seed=seed, progress=False).diagnostics
    row = {
        "CPU s": round(time.process_time() - began, 1),
        "s": round(diagnostics.seconds, 1),
        "forecast, s": round(getattr(diagnostics, "expected_seconds", 0)),
        "gradients": diagnostics.gradients,
        "converged": diagnostics.converged,
        "problems": len(diagnostics.problems),
        "GB": round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6, 1),
    }
    print(diagnostics, file=sys.stderr)
    print(json.dumps(row))


def compare(name, arguments):
    sources = {"now": ROOT} | ({"release": arguments.release.resolve()} if arguments.release else {})
    command = [sys.executable, Path(__file__).resolve(), name, "--measure", "--seed", str(arguments.seed)]
    command += ["--data", arguments.data.resolve()]
    rows = {}
    for version, source in sources.items():
        with tempfile.TemporaryDirectory() as folder:
            output = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(source)}, cwd=folder)
        rows[version] = json.loads(output)
    print(f"{name}\n{pd.DataFrame(rows).T.to_string()}", flush=True)
    if arguments.release:
        print(f"{rows['release']['CPU s'] / rows['now']['CPU s']:.1f} times as fast as the release\n", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="+", choices=[*fit_cases.BUNDLED, *fit_cases.KOLA])
    parser.add_argument("--release", type=Path)
    parser.add_argument("--data", type=Path, default=Path())
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--measure", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    for each in given.cases:
        if given.measure:
            measure(each, given.data, given.seed)
        else:
            compare(each, given)
