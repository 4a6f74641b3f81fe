"""Do the Jura metals need more than the LMC?"""

import bayesgeo as bg
from case_studies.study import Study

study = Study(__doc__)
models = {family.__name__: family(transform="log") for family in (bg.LMC, bg.BMC, bg.LCCM)}
fits = study.compare(models, bg.datasets.jura())

print(fits["LMC"].coregionalization.intrinsic_correlation())
print(fits["BMC"].coregionalization.asymmetry())
print(fits["LCCM"].coregionalization.scale_correlation())

validation = fits["LMC"].cross_validate("sample")
print(validation[["mae", "crps", "coverage"]].to_pandas().round(2))
study.save(bg.plot.calibration(validation), "calibration")
study.save(bg.plot.cross_covariances(fits["BMC"]), "cross_covariances")
