"""Rows that only repeat others must not drive an estimated nugget to zero."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesgeo as bg

MODEL = bg.LMC([bg.Nugget(), bg.Exponential()])


@pytest.mark.parametrize(
    "change", [{}, {"a": np.nan}, {"x": lambda rows: rows["x"] + 1e-9}], ids=["whole", "part", "rounded"]
)
def test_copies_count_once(change, frame, samples_of, tmp_path, hasty):
    copied = pd.concat([frame, frame[:15].assign(**change)], ignore_index=True)
    with pytest.warns(bg.ReliabilityWarning, match=r"rows 60, 61.*copies and count once"):
        MODEL.fit(samples_of(copied), method="map", seed=0).save(tmp_path / "fit.nc")
    found = bg.load(tmp_path / "fit.nc")
    expected = MODEL.fit(samples_of(frame), method="map", seed=0)
    assert found.idata["observed_data"].sizes == expected.idata["observed_data"].sizes
    targets = frame[["x", "y"]][:5] + 2
    assert_allclose(found.predict(targets)["sd"], expected.predict(targets)["sd"], rtol=0.02)


def test_replicates_that_agree_by_chance_stay_in(frame, samples_of, hasty):
    again = frame[:10].assign(a=np.nan, b=frame["b"][:10] + np.r_[0, 0, np.linspace(-0.5, 0.5, 8)])
    fit = MODEL.fit(samples_of(pd.concat([frame, again], ignore_index=True)), method="map", seed=0)
    assert (fit.idata["observed_data"]["variate"] == "b").sum() == 70
