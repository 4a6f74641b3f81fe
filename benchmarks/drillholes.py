"""From the three Babbitt tables to a block model and a grade-tonnage curve, with the time and memory of each step.

    ./run python benchmarks/drillholes.py FOLDER OUT

FOLDER holds babbitt_collar.csv, babbitt_survey.csv and babbitt_assay.csv. docs/drillholes.md says where they are from.
"""

import resource
import sys
import time
from pathlib import Path

import bayesgeo as bg

folder, out = map(Path, sys.argv[1:])
began = time.perf_counter()


def done(step):
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(
        f"[{step}: {time.perf_counter() - began:.0f} s, {time.process_time():.0f} CPU s, {gigabytes:.1f} GB]",
        flush=True,
    )


tables = [folder / f"babbitt_{name}.csv" for name in ("collar", "survey", "assay")]
samples = bg.read_drillholes(*tables, variables=["CU", "NI"], composite=50, missing=[0])
layered = [bg.Exponential(name=name, vertical_ratio="free") for name in ("short", "long")]
model = bg.LMC([bg.Nugget(), *layered], transform=bg.NormalScores(cell=[1000, 1000, 100]))
fit = model.fit(samples, method="map", seed=1)
print(
    samples,
    fit.diagnostics,
    fit.idata["posterior"].to_dataset()[[name for name in fit.idata["posterior"] if "_r" in name]],
    sep="\n",
)
done("fit")

scores = fit.cross_validate(by="hole")
print(scores[["rmse", "coverage"]].to_pandas(), scores.attrs)
done("validation by hole")

grid = bg.Grid.around(samples, [400, 400, 100], within=250)
blocks = fit.simulate(grid, draws=50, seed=1, block=bg.Block([400, 400, 100], points=2))
summary = bg.realisations.summary(blocks)
bg.write_maps(summary, out / "babbitt.vtu", overwrite=True)
bg.write_maps(summary, out / "babbitt.blocks.csv", overwrite=True)
curve = bg.realisations.grade_tonnage(blocks, "CU", [0.2, 0.3, 0.4, 0.5, 0.6]).quantile([0.05, 0.5, 0.95], "draw")
print(grid, blocks.attrs, curve[["tonnage", "grade"]].to_dataframe().unstack("quantile").round(3), sep="\n")
done("block model")

bg.plot.maps(summary, "CU", samples=samples, benches=[1000, 200]).savefig(out / "benches.png")
bg.plot.maps(summary, "CU", samples=samples, sections={"x": [2_296_000, 2_300_000]}).savefig(out / "sections.png")
