"""By how many steps do sales follow their leading indicator?"""

from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd

import bayesgeo as bg
from case_studies.study import Study

study = Study(__doc__)
changes = pd.read_csv(Path(__file__).with_name("bjsales.csv"), index_col="t").diff().reset_index()
samples = bg.Samples(study.shorten(changes), "t", ["lead", "sales"], units={"t": "steps"})

structures = [bg.Nugget(), bg.Exponential(name="signal")]
delayed = bg.LMC([bg.Nugget(), bg.Exponential(name="signal", delay="free")])
fits = study.compare({"LMC": bg.LMC(structures), "BMC": bg.BMC(structures), "delay": delayed}, samples)

delay = fits["delay"].idata["posterior"].to_dataset()[["signal_delay"]].sel(variate="sales")
print(az.summary(delay, kind="stats", ci_prob=0.9, round_to=3))
for name in ("BMC", "delay"):
    print(fits[name].coregionalization.asymmetry())

study.save(bg.plot.cross_covariances(fits["delay"], max_lag=8), "cross_covariance")
last = samples.to_frame()["t"].max()
forecast = fits["delay"].predict(bg.Grid(t=np.arange(last - 20, last + 8)))
study.save(bg.plot.maps(forecast, samples=samples), "forecast")
