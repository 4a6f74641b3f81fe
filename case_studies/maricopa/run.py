"""Does the correlation of clay, sand and silt depend on the size of the field, and of the samples?"""

import numpy as np

import bayesgeo as bg
from case_studies.study import Study

study = Study(__doc__)
model = bg.read_model("maricopa").coregionalization(["clay", "sand", "silt"])
growing = model.dispersion(domain=np.arange(5, 1000, 5), support=[0, 50, 100, 150])
growing["domain"].attrs["units"] = "m"
points = growing.sel(support=0, drop=True).squeeze()

print(points["correlation"].sel(domain=[50, 150, 365, 995]).to_series().unstack("domain").round(3))
print(
    "Clay and silt correlate most in a field of",
    points["correlation"].sel(variate="clay", variate2="silt").idxmax().item(),
    "m",
)
print("The first eigenvalue peaks at", points["eigenvalues"].sel(factor=1).idxmax().item(), "m")

study.save(bg.plot.curves(growing, "correlation"), "correlations")
study.save(bg.plot.curves(growing.sel(factor=1), "eigenvalues"), "eigenvalue")
study.save(bg.plot.curves(growing.sel(support=0, factor=[1, 2]), "eigenvectors"), "eigenvectors")
