"""If one scale drives another, can a survey show it, and does it change the maps of the scales?"""

import numpy as np
from matplotlib import pyplot as plt

import bayesgeo as bg
from case_studies.study import Study

study = Study(__doc__)
local = bg.Gaussian(name="local", range=15, sill=np.diag([1, 0.16]))
regional = bg.Gaussian(name="regional", range=45, sill=np.diag([0.16, 1]))
true = bg.LCCM([bg.Nugget(sill=0.01 * np.eye(2)), local, regional], cross={"local/regional": [[0, 0.95], [0.152, 0]]})

line = bg.Grid(x=np.sort(np.random.default_rng(1).uniform(0, 3500, 700))[: 60 if study.quick else None])
parts = true.simulate(line, variables=["a", "b"], draws=1, seed=1, components=True).squeeze("draw", drop=True)
samples = bg.Samples(parts.sum("structure").to_pandas().T.reset_index(), "x", ["a", "b"])

structures = [bg.Nugget(), bg.Gaussian(name="local"), bg.Gaussian(name="regional")]
fits = study.compare({"LMC": bg.LMC(structures), "LCCM": bg.LCCM(structures)}, samples)
print(fits["LCCM"].coregionalization.scale_correlation())

figure, rows = plt.subplots(2, 2, figsize=(11, 4.8), sharex=True, sharey=True, layout="constrained")
for row, (name, fit) in zip(rows, fits.items(), strict=True):
    found = fit.components(line).sel(structure=["local", "regional"])
    error, reach = found["mean"] - parts, 1.645 * found["sd"]
    print(name, fit.coregionalization.parameters[["local_range", "regional_range"]].median().to_pandas().round(1))
    for axes, variable in zip(row, samples.variables, strict=True):
        own = found.assign(truth=parts, error=error, reach=reach).sel(variate=variable)
        rmse, coverage = np.sqrt((own["error"] ** 2).mean()), (abs(own["error"]) < own["reach"]).mean()
        print(f"Components of {variable}: RMSE {rmse:.2f}, 90% coverage {coverage:.0%}")
        shown = own.sel(structure="regional", x=slice(600))
        lower, upper = shown["mean"] - shown["reach"], shown["mean"] + shown["reach"]
        axes.fill_between(shown["x"], lower, upper, alpha=0.4, label="90% band")
        axes.plot(shown["x"], shown["truth"], "k", linewidth=1, label="truth")
        axes.set(title=f"{name}: the regional component of {variable}")
figure.supxlabel("x")
figure.legend(*axes.get_legend_handles_labels(), loc="outside upper right", ncols=2)
study.save(figure, "components")
