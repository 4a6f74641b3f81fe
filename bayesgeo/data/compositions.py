"""Parts of a whole, modelled by the logarithms of their ratios to the last part (Aitchison 1986)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from bayesgeo.data.sample_table import SampleTable
from bayesgeo.errors import InputError, listing, rows

_ROUND_TOTALS = (1, 100, 1000, 1_000_000)
_CLOSURE_TOLERANCE = 0.05
"""How far a sample's parts may add up from the total, as a fraction of it."""


@dataclass(frozen=True)
class Composition:
    """The names of the parts, the positions of their ratios among the modelled variables, and their total."""

    parts: Sequence[str]
    ratios: Sequence[int]
    total: float

    def close(self, logs: np.ndarray) -> np.ndarray:
        """The parts from the log-ratios, along the last axis."""
        of_last_part = np.zeros_like(logs[..., :1])
        return self.total * softmax(np.concatenate([logs, of_last_part], axis=-1), axis=-1)


def _round_total(total: float) -> float | None:
    """The usual total, such as 100, that lies within 1% of this one, if any does."""
    for usual in _ROUND_TOTALS:
        if abs(total / usual - 1) < 0.01:
            return float(usual)
    return None


def checked_total(samples: SampleTable, parts: Sequence[int]) -> float:
    """Refuse parts that have no log-ratios, and return what they add up to."""
    names = np.array(samples.variables)[parts]
    if len(parts) < 2:
        raise InputError(f"A log-ratio needs two or more parts, but only {names[0]} has it. Give it to the others too.")
    row_labels = samples.frame.index.to_numpy()[samples.rows[:, parts].max(axis=1)]
    _check_ratios_exist(samples, parts, row_labels)

    table = samples.values[:, parts]
    sums = table.sum(axis=1)
    median_sum = float(np.nanmedian(sums))
    total = _round_total(median_sum) or median_sum
    # A censored part stands at its limit, so the sum may be out by that much more.
    censored_amount = (table * np.abs(samples.side[:, parts])).sum(axis=1)
    unclosed = np.abs(sums - total) > _CLOSURE_TOLERANCE * total + censored_amount
    if unclosed.any():
        raise InputError(
            f"{listing(names)} usually add up to {total:.4g}, but not in {rows(row_labels[unclosed])}. Correct the "
            "data, or add a variable for the remainder."
        )
    return total


def _check_ratios_exist(samples: SampleTable, parts: Sequence[int], row_labels: np.ndarray) -> None:
    names = np.array(samples.variables)[parts]

    def refuse(where: np.ndarray, fault: str, remedy: str) -> None:
        if where.any():
            raise InputError(
                f"The log-ratios of {listing(names)} cannot be taken, since some samples {fault} "
                f"({rows(row_labels[where])}). {remedy}."
            )

    table = samples.values[:, parts]
    measured = np.isfinite(table)
    incomplete = measured.any(axis=1) & ~measured.all(axis=1)
    refuse(incomplete, "lack some of the parts", "Fill them in, or empty them all")
    not_positive = (table <= 0).any(axis=1)
    refuse(not_positive, "have a part of zero or less", 'Mark such a part as censored ("<0.5")')
    divisor_censored = samples.side[:, parts[-1]] != 0
    refuse(divisor_censored, f"have {names[-1]} censored", "The last part divides the others: list an exact one last")
    with_errors = samples.error[:, parts].any(axis=1)
    refuse(with_errors, "have known errors", "Leave those out, and let a Nugget stand for them")


def check_open(samples: SampleTable, modelled: Sequence[str]) -> None:
    """Refuse variables, among those that are `modelled` as they are, that add up to a constant to within rounding."""
    for variables, table in _complete_tables(samples, modelled):
        # Parts of a whole make up the combination that varies least. Failing that, all the variables may be parts.
        least_varying = np.linalg.eigh(np.corrcoef(table.T)).eigenvectors[:, 0]
        in_combination = np.abs(least_varying) > 0.05
        everything = np.ones(len(variables), bool)
        for chosen in (in_combination, everything):
            parts = table[:, chosen]
            if _is_closed(parts):
                names = np.array(samples.variables)[variables[chosen]].tolist()
                total = parts.sum(axis=1).mean()
                raise InputError(
                    f"{listing(names, 20)} add up to a constant ({total:.4g}), so they are perfectly correlated "
                    f"and maps of them would not add up. Use transform={dict.fromkeys(names, 'log-ratio')!r}, or leave "
                    "one out."
                )


def _complete_tables(samples: SampleTable, modelled: Sequence[str]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Sets of variables that could be parts, each with its values in the samples that hold them all.

    The first set has all that are never negative. Each later one drops those that were measured least often.
    """
    candidates = [
        index
        for index, name in enumerate(samples.variables)
        if name in modelled and np.nanmin(samples.values[:, index]) >= 0
    ]
    measured = np.isfinite(samples.values[:, candidates])
    counts = measured.sum(axis=0)
    for least in np.unique(counts):
        kept = counts >= least
        variables = np.array(candidates)[kept]
        complete = measured[:, kept].all(axis=1)
        if not complete.any():
            continue
        table = samples.values[complete][:, variables]
        varies = np.ptp(table, axis=0) > 0
        if varies.sum() >= 2 and len(table) >= varies.sum() + 3:
            yield variables[varies], table[:, varies]


def _is_closed(parts: np.ndarray) -> bool:
    """Whether the columns add up to a constant, to within rounding."""
    sums = parts.sum(axis=1)
    # Two variables may mirror each other without being parts, such as height and depth to water.
    if parts.shape[1] <= 2 and _round_total(sums.mean()) is None:
        return False
    return bool(sums.std() < min(0.01 * sums.mean(), 0.1 * parts.std(axis=0).max()))
