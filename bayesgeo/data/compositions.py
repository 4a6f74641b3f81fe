"""Parts of a whole, modelled by the logarithms of their ratios to the last part (Aitchison 1986)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from bayesgeo.data.sample_table import SampleTable
from bayesgeo.errors import InputError, listing, rows

_ROUND_TOTALS = (1, 100, 1000, 1_000_000)
_CLOSED = 0.05
"""How far a sample's parts may add up from the total."""


@dataclass(frozen=True)
class Composition:
    """The names of the parts, the positions of their ratios among the modelled variables, and their total."""

    parts: Sequence[str]
    ratios: Sequence[int]
    total: float

    def close(self, logs: np.ndarray) -> np.ndarray:
        """The parts from the log-ratios, along the last axis."""
        return self.total * softmax(np.concatenate([logs, np.zeros_like(logs[..., :1])], axis=-1), axis=-1)


def checked_total(samples: SampleTable, parts: Sequence[int]) -> float:
    """Refuse parts that have no log-ratios, and return what they add up to."""
    names, table, side = np.array(samples.variables)[parts], samples.values[:, parts], samples.side[:, parts]
    labels, measured = samples.frame.index.to_numpy()[samples.rows[:, parts].max(axis=1)], np.isfinite(table)
    if len(parts) < 2:
        raise InputError(f"A log-ratio needs two or more parts, but only {names[0]} has it. Give it to the others too.")
    faults = {
        "lack some of the parts": (measured.any(axis=1) & ~measured.all(axis=1), "Fill them in, or empty them all"),
        "have a part of zero or less": ((table <= 0).any(axis=1), 'Mark such a part as censored ("<0.5")'),
        f"have {names[-1]} censored": (side[:, -1] != 0, "The last part divides the others: list an exact one last"),
        "have known errors": (samples.error[:, parts].any(axis=1), "Leave those out, and let a Nugget stand for them"),
    }
    for fault, (where, remedy) in faults.items():
        if where.any():
            raise InputError(
                f"The log-ratios of {listing(names)} cannot be taken, since some samples {fault} "
                f"({rows(labels[where])}). {remedy}."
            )
    sums = table.sum(axis=1)
    middle = float(np.nanmedian(sums))
    total = next((float(each) for each in _ROUND_TOTALS if abs(middle / each - 1) < 0.01), middle)
    if (unclosed := np.abs(sums - total) > _CLOSED * total + (table * np.abs(side)).sum(axis=1)).any():
        raise InputError(
            f"{listing(names)} usually add up to {total:.4g}, but not in {rows(labels[unclosed])}. Correct the data, "
            "or add a variable for the remainder."
        )
    return total


def check_open(samples: SampleTable, modelled: Sequence[str]) -> None:
    """Refuse variables, among those that are `modelled` as they are, that add up to a constant to within rounding."""
    free = [
        index
        for index, name in enumerate(samples.variables)
        if name in modelled and np.nanmin(samples.values[:, index]) >= 0
    ]
    measured = np.isfinite(samples.values[:, free])
    counts = measured.sum(axis=0)
    for least in np.unique(counts):
        group = np.array(free)[counts >= least]
        table = samples.values[measured[:, counts >= least].all(axis=1)][:, group]
        varies = np.ptp(table, axis=0) > 0 if len(table) else np.zeros(len(group), bool)
        group, table = group[varies], table[:, varies]
        if len(group) < 2 or len(table) < len(group) + 3:
            continue
        vector = np.linalg.eigh(np.corrcoef(table.T))[1][:, 0]
        for chosen in (np.abs(vector) > 0.05, np.ones(len(group), bool)):
            sums = table[:, chosen].sum(axis=1)
            # Two variables may mirror each other without being parts, such as height and depth to water.
            whole = chosen.sum() > 2 or any(abs(sums.mean() / each - 1) < 0.01 for each in _ROUND_TOTALS)
            if whole and sums.std() < min(0.01 * sums.mean(), 0.1 * table[:, chosen].std(axis=0).max()):
                names = np.array(samples.variables)[group[chosen]].tolist()
                raise InputError(
                    f"{listing(names, 20)} add up to a constant ({sums.mean():.4g}), so they are perfectly correlated "
                    f"and maps of them would not add up. Use transform={dict.fromkeys(names, 'log-ratio')!r}, or leave "
                    "one out."
                )
