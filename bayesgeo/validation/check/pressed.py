"""Is a parameter pressed against its prior, so that the prior and not the data decides it?"""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from bayesgeo.validation.check.findings import Finding

_SCALARS = ("_range", "_duration", "_nu", "_exponent", "_ratio")
_FAR_TAIL = 0.004
"""The share of the prior that may lie beyond the posterior's median."""

_PILED_UP = 0.45
"""The share of the posterior that may lie in the last tenth of a prior which ends abruptly."""

_ABRUPT = 2.0
"""A prior ends abruptly if its last tenth is at most so many times as wide as the tenth before."""


def _entries(prior: xr.Dataset, posterior: xr.Dataset) -> Iterator[tuple[str, np.ndarray, np.ndarray, list[int]]]:
    """Each entry's name, its draws from both, and the sides on which it can be pressed.

    A sill near zero only says that a structure is not needed, and a ratio near 1 that there is no anisotropy.
    """
    for key, array in prior.items():
        name = str(key)
        if name.endswith(_SCALARS):
            is_capped = name.endswith("_ratio") and not name.endswith("_vertical_ratio")
            yield name, array.to_numpy().ravel(), posterior[name].to_numpy().ravel(), [-1] if is_capped else [-1, 1]
        elif name.endswith("_sill") and not name.endswith(("_odd_sill", "_cross_sill")):
            for index, variable in enumerate(array["variate"].to_numpy()):
                before, after = (each[name].to_numpy()[..., index, index].ravel() for each in (prior, posterior))
                yield f"{name}[{variable}]", before, after, [1]


def findings(prior: xr.Dataset, posterior: xr.Dataset) -> Iterator[Finding]:
    """Compare the posterior's draws with the prior's."""
    for name, before, after, sides in _entries(prior, posterior):
        if before.min() <= 0 or np.ptp(before) <= 1e-9 * before.max():
            continue
        for side in sides:
            of_prior = side * np.log(before)
            of_posterior = side * np.log(after)
            eighth, ninth, last = np.quantile(of_prior, [0.8, 0.9, 1])
            is_piled_up = last - ninth < _ABRUPT * (ninth - eighth) and np.mean(of_posterior > ninth) > _PILED_UP
            if is_piled_up or np.mean(of_prior > np.median(of_posterior)) < _FAR_TAIL:
                lower, upper = np.quantile(before, [0.05, 0.95])
                way = "larger" if side > 0 else "smaller"
                text = (
                    f"{name} is pressed against its prior: its median is {np.median(after):.3g}, where 90% of the "
                    f"prior lies between {lower:.3g} and {upper:.3g}. The data may want it {way} still. Give it a "
                    "wider prior, and check the units of any that you gave."
                )
                # Beyond the whole prior, it is the data that have decided. Only a prior with an end can hold them back.
                yield Finding("prior", name, text, bool(is_piled_up and np.mean(of_posterior > ninth) > 0.9))
