"""The same work under this checkout and under an earlier release, in turn, as ratios of CPU time.

    git worktree add FOLDER COMMIT
    ./run python benchmarks/against_release.py FOLDER [jura] [walker] [exhaustive]

Each survey runs in a process of its own, after a small fit that fills the caches. The two versions' chains differ by
chance, so a fit by NUTS is given for each gradient. Maps are made from the one posterior that the release saved.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).parents[1]


class Stopwatch(dict):
    def time(self, name, work):
        began = time.process_time()
        result = work()
        self[name] = time.process_time() - began
        return result


def survey(bg, name):
    """The samples, the model, the options of its fit, and a grid."""
    if name == "jura":
        return bg.datasets.jura(), bg.LMC(transform="log"), {"draws": 300}, bg.datasets.jura_grid()
    file = "samples.csv" if name == "walker" else "exhaustive.csv.xz"
    samples = bg.Samples(pd.read_csv(ROOT / "case_studies/walker" / file), ["X", "Y"], ["U", "V"])
    if name == "walker":
        return samples, bg.LMC(), {"draws": 200}, bg.Grid.around(samples, 4)
    return (
        samples,
        bg.LMC(),
        {"method": "map"},
        bg.Grid(X=[0.5 + x for x in range(0, 260, 2)], Y=[0.5 + y for y in range(0, 300, 2)]),
    )


def measure(name, saved):
    import bayesgeo as bg

    warnings.simplefilter("ignore")
    samples, model, options, grid = survey(bg, name)
    few = bg.Samples(samples.to_frame()[:: len(samples) // 60], samples.coords, samples.variables)
    model.fit(few, seed=0, draws=5, tune=5).simulate(grid.to_frame()[:1600], 1)

    watch = Stopwatch()
    fit = watch.time("fit", lambda: model.fit(samples, seed=1, **options))
    if fit.diagnostics.gradients:
        watch["fit, for 10,000 gradients"] = watch.pop("fit") * 1e4 / fit.diagnostics.gradients
    if Path(saved).exists():
        fit = bg.load(saved)
    else:
        fit.save(saved)
    watch.time("predict", lambda: fit.predict(grid))
    watch.time("components", lambda: fit.components(grid))
    watch.time("simulate", lambda: fit.simulate(grid, 4 if name == "exhaustive" else 50, seed=0))
    watch.time("cross_validate", fit.cross_validate)
    print(json.dumps(watch))


def compare(release, name):
    with tempfile.TemporaryDirectory() as folder:
        times = {}
        for version, source in {"release": release, "now": ROOT}.items():
            command = [sys.executable, __file__, "--measure", name, f"{folder}/fit.nc"]
            output = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(source)}, cwd=folder)
            times[version] = json.loads(output)
    table = pd.DataFrame(times)
    print(f"\n{name}, CPU s\n{table.assign(ratio=table['now'] / table['release']).round(2)}", flush=True)


if __name__ == "__main__":
    if sys.argv[1] == "--measure":
        measure(*sys.argv[2:])
    else:
        for each in sys.argv[2:] or ["jura", "walker", "exhaustive"]:
            compare(Path(sys.argv[1]).resolve(), each)
