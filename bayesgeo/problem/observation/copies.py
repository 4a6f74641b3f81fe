"""Values that only repeat others at the same place, as when a table was appended twice or a wedge repeats its parent.

Taken for replicates that agree perfectly, they would drive an estimated nugget to zero.
"""

import numpy as np
import pandas as pd

from bayesgeo.indexing import number_rows
from bayesgeo.problem.observation.observations import Observations

_SAME_PLACE = 1e-7
"""As a fraction of the survey's side along each axis."""


def copied_values(observations: Observations) -> np.ndarray:
    """The indices of the values that are to count once.

    Rounded readings also agree by chance. So a variable's repeats are copies only if they outnumber its replicates
    that differ, which otherwise hold the nugget up.
    """
    places = observations.places
    cells = np.rint((places - places.min(axis=0)) / np.maximum(_SAME_PLACE * np.ptp(places, axis=0), 1e-300))
    site = number_rows([*cells.T, observations.samples.shape])[observations.sample]
    is_exact = (observations.lower == observations.upper) & (observations.noise == 0)
    if observations.classes:
        is_exact &= ~np.isin(observations.variable, observations.classes.modelled)

    table = pd.DataFrame({"variable": observations.variable, "site": site, "value": observations.original})[is_exact]
    is_repeat = table.duplicated()
    differs = table.duplicated(["variable", "site"]) & ~is_repeat
    excess = (is_repeat.astype(int) - differs.astype(int)).groupby(table["variable"]).transform("sum")
    return table.index[is_repeat & (excess > 0)].to_numpy()
