"""Whether a fit can be trusted, and what to try if it cannot."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from arviz_stats.base import array_stats

from bayesgeo.errors import count

R_HAT = 1.01
ESS = 400
LARGEST_SHIFT = 0.25
LARGEST_STRETCH = 0.2
LARGEST_LEAVE_ONE_OUT_ERROR = 0.1
PARETO_K = 0.7
EFFECTIVE = 100

type Labels = Mapping[str, Sequence[Sequence[str]]]
"""For each parameter, the labels along each of its dimensions."""


def can_resample(pareto_k: float, effective: float, proposals: int) -> bool:
    """Pareto's k has no scale, and can be large for weights that hardly differ. So those pass too."""
    return pareto_k <= PARETO_K or effective >= 0.9 * proposals


class Mixing(NamedTuple):
    """The largest R-hat and the smallest bulk effective sample size, and whose they are."""

    r_hat: float
    r_hat_of: str
    ess: float
    ess_of: str

    @property
    def enough(self) -> bool:
        return self.r_hat <= R_HAT and self.ess >= ESS


def varying_entries(draws: Mapping[str, np.ndarray], labels: Labels, leading: int) -> tuple[list[str], np.ndarray]:
    """Name and stack, along a last axis, the entries that are not constant over the leading dimensions.

    One that is not a number in some draw counts among them, so that it cannot pass unseen.
    """
    names = []
    columns = []
    for name, array in draws.items():
        for index in np.ndindex(array.shape[leading:]):
            column = array[(..., *index)]
            if not np.isfinite(column).all() or np.ptp(column) > 1e-10 * np.abs(column).max():
                at = ", ".join(axis[i] for axis, i in zip(labels[name], index, strict=True))
                names.append(f"{name}[{at}]" if at else name)
                columns.append(column)
    return names, np.stack(columns, axis=-1) if columns else np.empty(0)


def mixing(draws: Mapping[str, np.ndarray], labels: Labels) -> Mixing:
    """Judge draws shaped (chain, draw, ...). Constant entries have no R-hat, and are left out."""
    verdict, _ = mixing_of_entries(*varying_entries(draws, labels, 2))
    return verdict


def mixing_of_entries(names: Sequence[str], table: np.ndarray) -> tuple[Mixing, list[str]]:
    """Judge a table of (chain, draw, entry). Also return the names, from the furthest short of the rule down."""
    if not names or table.shape[1] < 8:
        return Mixing(np.inf, "every parameter", 0.0, "every parameter"), []
    if len(table) == 1:
        table = table[:, : table.shape[1] // 2 * 2].reshape(2, -1, len(names))
    # A symmetric matrix has most entries twice.
    first_with: dict[bytes, int] = {}
    for column in range(len(names)):
        first_with.setdefault(table[..., column].tobytes(), column)
    distinct = list(first_with.values())
    names = [names[column] for column in distinct]
    table = table[..., distinct]

    with np.errstate(all="ignore"):
        r_hat = array_stats.rhat(table, chain_axis=0, draw_axis=1)
        ess = array_stats.ess(table, chain_axis=0, draw_axis=1, method="bulk")
    # An entry whose R-hat or effective size cannot be worked out has not been shown to mix.
    is_unknown = np.isnan(r_hat) | np.isnan(ess) | ~np.isfinite(table).all(axis=(0, 1))
    r_hat = np.where(is_unknown, np.inf, r_hat)
    ess = np.where(is_unknown, 0.0, ess)
    shortfall = np.maximum((r_hat - 1) / (R_HAT - 1), ESS / np.maximum(ess, 1))
    verdict = Mixing(float(r_hat.max()), names[r_hat.argmax()], float(ess.min()), names[ess.argmin()])
    return verdict, [names[column] for column in np.argsort(-shortfall)]


def unvisited(draws: Mapping[str, np.ndarray], labels: Labels, rivals: int) -> str | None:
    """Describe a rival mode that the chains never came near. The rivals are the last of the flat `draws`."""
    names, table = varying_entries(draws, labels, 1)
    if not names or len(table) < rivals + 200:
        return None
    sampled = table[:-rivals]
    others = table[-rivals:]
    outside = np.maximum(others - sampled.max(axis=0), sampled.min(axis=0) - others)
    beyond = np.nan_to_num(outside / (sampled.std(axis=0) + 1e-300))
    rival, entry = np.unravel_index(beyond.argmax(), beyond.shape)
    if beyond.max() < 1:
        return None
    return f"{names[entry]} near {others[rival, entry]:.3g} in place of {np.median(sampled[:, entry]):.3g}"


@dataclass(frozen=True, kw_only=True)
class Diagnostics:
    """How a fit went. Print it for a report in plain words.

    Attributes
    ----------
    method, criterion
        How it was fitted, and the weighted sum of squares that "wls" reached.
    pareto_k, effective, proposals
        For "laplace": the shape of the importance weights' tail, how many equal ones they are worth, and how many.
    cautions, singular
        Where the model seems at odds with the data, or what the variograms left open in least squares; and why
        the model of least squares cannot cokrige these data, if it cannot.
    misfits, discounted
        The findings of `Fit.check` that would change a map, and what is said of any values that a robust fit discounts.
    unsettled
        For "map": why the search cannot be taken to have reached the mode, if it cannot.
    chains, draws
        The number of chains, and of draws in each. Both are 1 if nothing was estimated.
    r_hat, r_hat_of, ess, ess_of
        The largest rank-normalised R-hat and the smallest bulk effective sample size over all
        sampled entries of the posterior that vary, and the names of those entries. The drift is drawn exactly, and
        is left out.
    divergences, target_accept
        Divergent transitions after warm-up, and the acceptance rate of the run that was kept.
    interrupted
        Whether sampling was stopped by Ctrl-C.
    rival
        Another mode that fits nearly as well, and that the draws leave out.
    solver, neighbours
        "exact" or "vecchia", and the number of sites on which each block is conditioned.
    stand_in
        "diagonal" if NUTS moved on that cheaper likelihood. `solver` then gave only the leave-one-out terms and the
        drift, and the fields from here to `log_ratio_sd` describe the stand-in.
    reference
        What an approximate likelihood was checked against.
    shift, shift_of
        The furthest that the reference would move any parameter's mean, in posterior standard
        deviations, and which parameter.
    stretch, stretch_of
        For a stand-in: the largest fraction by which the reference would change a parameter's standard deviation, and
        which parameter.
    log_ratio_sd
        The posterior standard deviation of log(reference / approximate likelihood).
    leave_one_out_error
        Under Vecchia: the error left in the leave-one-out predictions once they are corrected, in predictive
        standard deviations (root mean square).
    drift_neighbours, drift_error
        Under Vecchia: the neighbours with which maps estimate the drift, or None for all; and how far that lies from
        the reference's drift, in its own standard deviations.
    gradients, seconds, expected_seconds
        The work done: gradients taken by NUTS, with its warm-up but not a stand-in's pilot or discarded runs; and
        the time for the whole fit, with its forecast.
    seed
        Give this as `seed` to repeat the fit.
    """

    method: str = "nuts"
    criterion: float | None = None
    pareto_k: float | None = None
    effective: float | None = None
    proposals: int = 0
    cautions: Sequence[str] = field(default_factory=list)
    singular: str | None = None
    chains: int = 1
    draws: int = 1
    r_hat: float | None = None
    r_hat_of: str | None = None
    ess: float | None = None
    ess_of: str | None = None
    divergences: int = 0
    interrupted: bool = False
    rival: str | None = None
    solver: str = "exact"
    neighbours: int | None = None
    reference: str | None = None
    shift: float | None = None
    shift_of: str | None = None
    log_ratio_sd: float | None = None
    gradients: int = 0
    seconds: float = 0.0
    seed: int | None = None
    unsettled: str | None = None
    leave_one_out_error: float | None = None
    drift_neighbours: int | None = None
    drift_error: float | None = None
    stand_in: str | None = None
    stretch: float | None = None
    stretch_of: str | None = None
    target_accept: float | None = None
    expected_seconds: float | None = None
    misfits: Sequence[str] = field(default_factory=list)
    discounted: str | None = None

    @property
    def problems(self) -> list[str]:
        """Each reason not to trust the fit, with what to try. Those that lie in the model itself are the `misfits`."""
        return [*self.cautions, *self._problems_of_the_search(), *self._problems_of_the_likelihood()]

    @property
    def warnings(self) -> list[str]:
        """All that the fit warned of: its problems, its misfits, and any values that it discounted."""
        return [*self.problems, *self.misfits, *([self.discounted] if self.discounted else [])]

    def _problems_of_the_search(self) -> list[str]:
        found = []
        length = f"{count(self.chains, 'chain')} of {count(self.draws, 'draw')}"
        if self.unsettled:
            found.append(
                f"The search for the mode did not converge: {self.unsettled}. These parameters may be far from the "
                'most probable ones. Use method="nuts", or fewer structures, or give the ranges priors.'
            )
        if self.singular:
            found.append(f"This model is valid, but it cannot cokrige these data. {self.singular}")
        if self.interrupted:
            found.append(f"Sampling was interrupted after {length}, so this fit is incomplete.")
        longer = "Sample for longer (leave out draws, or raise max_draws)"
        if self.r_hat is not None and self.r_hat > R_HAT:
            found.append(
                f"The chains disagree about {self.r_hat_of} after {length}: R-hat is {self.r_hat:.3f}, and "
                f"should be at most {R_HAT}. {longer}. If that does not help, the data fit more than one "
                "model: remove a structure, or give the ranges priors that do not overlap."
            )
        if self.ess is not None and self.ess < ESS:
            found.append(
                f"For {self.ess_of}, {length} are worth only {self.ess:.0f} independent draws, and {ESS} "
                f"are needed for steady intervals. {longer}, or simplify the model."
            )
        if not self._weights_hold:
            found.append(
                f"The Laplace approximation cannot be trusted here: its importance weights have a Pareto k of "
                f"{self.pareto_k:.2f} (at most {PARETO_K}), and are worth {self.effective:.0f} draws (at least "
                f'{EFFECTIVE}). Use method="nuts", or fewer structures.'
            )
        if self.divergences:
            remedy = "Refit with target_accept=0.99. If that does not help,"
            if (self.target_accept or 0) >= 0.99:
                remedy = "Its steps were already very small, so"
            found.append(
                f"The sampler diverged {count(self.divergences, 'time')}: it could not enter part of the "
                f"posterior, so intervals may be too narrow. {remedy} add a Nugget, or remove a structure that the "
                "data cannot tell from another."
            )
        if self.rival:
            found.append(
                f"Another solution fits the data nearly as well, with {self.rival}. The draws cover only the "
                "best one, so the uncertainty is understated. Settle it with a prior, or with more data."
            )
        return found

    def _problems_of_the_likelihood(self) -> list[str]:
        found = []
        more_neighbours = f'Refit with neighbours={2 * (self.neighbours or 0)} or solver="exact".'
        if self.stand_in and not self._is_accurate:
            found.append(
                f"The diagonal approximation moves {self.shift_of} by about {self.shift:.2f} posterior standard "
                f"deviations, and changes the spread of {self.stretch_of} by {self.stretch:.0%}. Refit with "
                'solver="vecchia", which is much slower.'
            )
        elif self.shift is not None and self.shift > LARGEST_SHIFT:
            found.append(
                f"The Vecchia approximation moves {self.shift_of} by about {self.shift:.2f} posterior standard "
                f"deviations. {more_neighbours}"
            )
        is_told = bool(found) and self.draws == 1
        if (self.leave_one_out_error or 0) > LARGEST_LEAVE_ONE_OUT_ERROR and not is_told:
            found.append(
                f"The leave-one-out predictions may err by {self.leave_one_out_error:.2f} standard deviations (root "
                f"mean square), so small differences between models mean little. {more_neighbours}"
            )
        if (self.drift_error or 0) > 2 * LARGEST_SHIFT:
            found.append(
                f"The Vecchia approximation may move the means and drift by {self.drift_error:.2f} of their standard "
                f"deviations, and with them any map far from the samples. {more_neighbours}"
            )
        return found

    @property
    def _is_accurate(self) -> bool:
        return (self.shift or 0) <= LARGEST_SHIFT and (self.stretch or 0) <= LARGEST_STRETCH

    @property
    def _weights_hold(self) -> bool:
        if self.pareto_k is None or self.effective is None:
            return True
        return can_resample(self.pareto_k, self.effective, self.proposals) and self.effective >= EFFECTIVE

    @property
    def converged(self) -> bool:
        """Whether sampling met the limits on R-hat and effective sample size, with no divergence.

        For "laplace", whether its importance weights passed their check. For "map", whether the search reached the
        mode.
        """
        mixed = self.r_hat is None or (self.r_hat <= R_HAT and (self.ess or 0) >= ESS)
        return mixed and self._weights_hold and not (self.divergences or self.interrupted or self.unsettled)

    def _lines_on_the_method(self) -> list[str]:
        if self.pareto_k is not None:
            verdict = "passed" if self.converged else "FAILED"
            return [
                f"Laplace approximation, {verdict}: {count(self.draws, 'draw')}, {self.seconds:.0f} s.",
                f"Its importance weights have a Pareto k of {self.pareto_k:.2f}, and are worth "
                f"{self.effective:.0f} draws.",
            ]
        if self.r_hat is not None:
            verdict = "Converged" if self.converged else "NOT converged"
            return [
                f"{verdict}: {count(self.chains, 'chain')} of {count(self.draws, 'draw')}, "
                f"{count(self.divergences, 'divergence')}, {self.seconds:.0f} s.",
                f"Largest R-hat {self.r_hat:.3f} ({self.r_hat_of}); smallest bulk ESS {self.ess:.0f} ({self.ess_of}).",
            ]
        if self.method == "map":
            what = "NOT converged: a point short of the posterior's mode" if self.unsettled else "The posterior's mode"
            return [f"{what}. Results ignore the model's own error."]
        if self.method == "wls":
            return [f"Least squares, with a criterion of {self.criterion:.6g}. Results ignore the model's own error."]
        return ["Every parameter is fixed, so nothing was sampled."]

    def _lines_on_the_likelihood(self) -> list[str]:
        has_one_draw = self.r_hat is None and self.pareto_k is None
        verdict = "is accurate" if self._is_accurate else "is too coarse"
        if self.stand_in and self.shift is None:
            return ["Likelihood: diagonalised over the sites, not checked."]
        if self.stand_in:
            return [
                f"Likelihood: diagonalised over the sites, checked against {self.reference}.",
                f"The approximation {verdict}: its largest bias is {self.shift:.2f} posterior sd, and the largest "
                f"error of an sd is {self.stretch:.0%}.",
            ]
        if self.solver == "exact":
            return [] if has_one_draw else ["Likelihood: exact."]
        vecchia = f"Likelihood: block Vecchia on {self.neighbours} neighbours"
        if self.shift is None:
            return [f"{vecchia}, not checked."]
        lines = [f"{vecchia}, checked against {self.reference}."]
        if has_one_draw:
            lines.append(
                f"The two differ in their leave-one-out predictions by {self.shift:.2f} sd (root mean square)."
            )
        else:
            lines.append(f"The approximation {verdict}: its largest bias is {self.shift:.2f} posterior sd.")
        return lines

    def __str__(self) -> str:
        problems = [f"Problem: {problem}" for problem in self.problems]
        problems += [f"Misfit: {misfit}" for misfit in self.misfits]
        notes = [self.discounted] if self.discounted else []
        return "\n".join([*self._lines_on_the_method(), *self._lines_on_the_likelihood(), *notes, *problems])
