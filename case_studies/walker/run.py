"""How well can U be mapped from a survey that mostly measured V, and is the stated uncertainty right?"""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import pyplot as plt

import bayesgeo as bg
from case_studies.study import Study

CUTOFF = 500

study, here = Study(__doc__), Path(__file__).parent
frame, step = pd.read_csv(here / "samples.csv")[:: 8 if study.quick else 1], 5 if study.quick else 1
points = pd.read_csv(here / "exhaustive.csv.xz").set_index(["Y", "X"]).to_xarray()["U"]
truth = points.coarsen(X=10, Y=10).mean()[::step, ::step]
blocks, nodes = (
    bg.Grid(X=truth["X"], Y=truth["Y"]),
    bg.Grid(X=np.arange(2, 260, 4 * step), Y=np.arange(2, 300, 4 * step)),
)
print(f"Truth: mean {points.mean():.0f}; above {CUTOFF}: {(points > CUTOFF).mean():.1%} of the area")
print(f"and {(truth > CUTOFF).mean():.1%} of the blocks. The samples of U average {frame['U'].mean():.0f}.\n")

model, estimates = bg.LMC([bg.Nugget(), bg.Exponential(ratio="free")], transform="box-cox"), {}
for variables in (["U"], ["U", "V"]):
    fit = model.fit(bg.Samples(frame, ["X", "Y"], variables), **study.sampling)
    estimates[" and ".join(variables)] = found = fit.predict(blocks, block=10).sel(variate="U")
    error, covered = found["mean"] - truth, (found["lower"] <= truth) & (truth <= found["upper"])
    print(fit)
    print(f"Blocks: bias {error.mean():.0f}, RMSE {np.sqrt((error**2).mean()):.0f}, 90% coverage {covered.mean():.0%}")
    for name, targets, block in (("area", nodes, None), ("blocks", blocks, 10)):
        drawn = fit.simulate(targets, draws=4 if study.quick else 100, seed=1, block=block)
        above = bg.realisations.summary(bg.realisations.fraction_above(drawn, {"U": CUTOFF})).squeeze()
        print(f"Above {CUTOFF}: {above['median']:.1%} of the {name} ({above['lower']:.1%} to {above['upper']:.1%})")

shown = {"True block averages": truth} | {f"Mean, from {name}": each["mean"] for name, each in estimates.items()}
figure, axes = plt.subplots(1, 3, figsize=(12, 4.2), sharey=True, layout="constrained")
for each, (title, field) in zip(axes, shown.items(), strict=True):
    mesh = each.pcolormesh(field["X"], field["Y"], field, vmin=0, vmax=1500)
    each.set(title=title, xlabel="X (m)", aspect="equal")
axes[0].set_ylabel("Y (m)")
figure.colorbar(mesh, ax=axes, label="U (ppm)", extend="max")
study.save(figure, "blocks")
