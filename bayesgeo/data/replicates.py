"""Which rows of a table are one sample, and so share a nugget."""

import numpy as np
import pandas as pd

from bayesgeo.data import columns
from bayesgeo.errors import InputError, rows


def by_place(places: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """Number the samples in the order of their first rows."""
    _, place, visits = np.unique(places, axis=0, return_inverse=True, return_counts=True)
    first_row = np.arange(len(places))
    # By a sample's first row, the variables that it has so far; and by place, the first rows of its samples.
    held = measured.copy()
    begun: dict[int, list[int]] = {}
    for row in np.flatnonzero(visits[place] > 1).tolist():
        samples_here = begun.setdefault(place[row], [])
        with_room = (first for first in samples_here if not (held[first] & measured[row]).any())
        first_row[row] = next(with_room, row)
        held[first_row[row]] |= measured[row]
        if first_row[row] == row:
            samples_here.append(row)
    return pd.factorize(first_row)[0]


def by_id(frame: pd.DataFrame, name: str, places: np.ndarray, measured: np.ndarray, support: np.ndarray) -> np.ndarray:
    """Number the samples by a column of ids. Values on different supports stay apart."""
    sample, ids = pd.factorize(columns.column(frame, name))
    if (sample < 0).any():
        raise InputError(f"The sample id {name} is missing ({rows(frame.index[sample < 0])}). Fill it in.")
    split = pd.factorize(sample * (support.max() + 1) + support)[0]
    values_in_split = pd.DataFrame(measured).groupby(split).transform("sum")
    faults = {
        "lies at more than one place": pd.DataFrame(places).groupby(sample).nunique(),
        "has a variable more than once": values_in_split.groupby(sample).max(),
    }
    for fault, counts in faults.items():
        is_faulty = (counts > 1).any(axis=1).to_numpy()
        if is_faulty.any():
            culprit = is_faulty.argmax()
            raise InputError(
                f"The sample with {name} {ids[culprit]} {fault} ({rows(frame.index[sample == culprit])}). "
                "Give each sample an id of its own."
            )
    return split
