"""Thresholds so low that a survey of a few hundred values takes every approximate path."""

from contextlib import contextmanager

import pytest

LOWERED = {
    "bayesgeo.likelihood.limits.GLOBAL_VALUES": 50,
    "bayesgeo.likelihood.plan.PART_PAIRS": 20_000,
    "bayesgeo.kriging.local.EXACT_REFERENCE": 0,
    "bayesgeo.likelihood.limits.FALLBACK_BYTES": 0,
    "bayesgeo.kriging.local.NEAREST": 20,
    "bayesgeo.kriging.local._PATCH_VALUES": 150,
    "bayesgeo.kriging.field_plans.EXACT_VALUES": 0,
    "bayesgeo.problem.geometry.blocks._FIRST_BLOCK": 40,
}


@pytest.fixture(scope="session")
def approximate_paths():
    """A context with the thresholds lowered."""

    @contextmanager
    def lowered():
        with pytest.MonkeyPatch.context() as patch:
            for name, value in LOWERED.items():
                patch.setattr(name, value)
            yield

    return lowered
