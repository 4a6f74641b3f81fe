"""All the checks of a fitted model against its data."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayesgeo import markup
from bayesgeo.covariance.terms import Draw, Terms
from bayesgeo.errors import count
from bayesgeo.likelihood.likelihood import Likelihood
from bayesgeo.validation.check import dependence, distribution, evenness, pressed, sampling
from bayesgeo.validation.check.findings import FEWEST_VALUES, Finding
from bayesgeo.validation.check.residuals import Residuals

_OF_A_VARIABLE = (distribution.shape, distribution.coverage, evenness.findings, dependence.findings, sampling.findings)
_MOST_WARNINGS = 3


@dataclass(frozen=True, eq=False, repr=False)
class ModelCheck:
    """Whether a model describes its data. Print it for a report in plain words.

    Attributes
    ----------
    findings
        A row for each misfit, with its `kind`, the variable or parameter that is its `subject`, its `text`, and whether
        it `is_material`: large enough to change a map. The material ones come first.
    outliers
        The values that do not belong or, under ``robust=True``, that the fit has discounted, from the worst down. The
        index is that of the samples' table. Each has its `variable` and `value`, the value `expected` from the others,
        and the difference in `sds` of that variable's ordinary errors.
    notes
        What was discounted, and what could not be checked.
    """

    findings: pd.DataFrame
    outliers: pd.DataFrame
    notes: Sequence[str] = ()

    @property
    def problems(self) -> list[str]:
        """Each misfit, with its size and the option that mends it."""
        return self.findings["text"].tolist()

    def _lines(self) -> list[str]:
        is_material = self.findings["is_material"].astype(bool)
        lines = [] if len(self.findings) else ["The model describes these data: the checks found no misfit."]
        headings = {"These would change a map:": is_material, "These matter less:": ~is_material}
        if not is_material.any():
            headings = {"The model fits in the main. These misfits would change a map only a little:": ~is_material}
        for heading, is_listed in headings.items():
            if is_listed.any():
                lines += [heading, *(f"- {text}" for text in self.findings["text"][is_listed])]
        return [*lines, *self.notes]

    def __repr__(self) -> str:
        return "\n".join(self._lines())

    def _repr_html_(self) -> str:
        return markup.display("Model check", *self._lines(), *([self.outliers] if len(self.outliers) else []))


def run(
    likelihood: Likelihood, terms: Terms, draws: Sequence[Draw], posterior: xr.Dataset, prior: xr.Dataset | None
) -> ModelCheck:
    """See `Fit.check`."""
    residuals = Residuals.of(likelihood, terms, draws)
    observations = residuals.observations
    found = list(distribution.outliers(residuals))
    notes = []
    for variable, name in enumerate(observations.variables):
        if len(residuals.ordinary(variable)) < FEWEST_VALUES:
            notes.append(f"{name} is not fully checked: that takes {FEWEST_VALUES} values, and no classes.")
        for check in _OF_A_VARIABLE:
            # A matrix that is valid may still have too few digits for a test.
            with suppress(np.linalg.LinAlgError):
                found += check(residuals, variable)
    if prior is not None:
        found += pressed.findings(prior, posterior)

    found = list(_beside_outliers(found))
    table = pd.DataFrame(sorted(found, key=lambda each: not each.is_material), columns=list(Finding._fields))
    outliers = distribution.outlier_table(residuals)
    if observations.is_robust and len(outliers):
        notes.insert(0, discounted(outliers))
    return ModelCheck(table, outliers, notes)


def _beside_outliers(found: Sequence[Finding]) -> Iterator[Finding]:
    """Outliers that have spoilt a variable's fitted covariance are to be mended first. The rest may then go away."""
    spoilt = {each.subject for each in found if each.kind == "outliers" and each.is_material}
    for finding in found:
        if finding.subject not in spoilt or finding.kind == "outliers":
            yield finding
        elif finding.kind not in ("correlation", "anisotropy"):
            yield finding._replace(is_material=False)


def discounted(outliers: pd.DataFrame) -> str:
    """What to tell the user of the values that a robust fit has discounted."""
    return (
        f"The fit has discounted {count(len(outliers), 'value')}, which the maps leave out: "
        f"{distribution.named_values(outliers)}. A real hot spot looks the same as a mistake, so look at them in "
        "fit.check().outliers."
    )


def warnings_of(check: ModelCheck) -> list[str]:
    """The material findings, of which only a few are given in full."""
    texts = check.findings["text"][check.findings["is_material"].astype(bool)].tolist()
    if len(texts) <= _MOST_WARNINGS + 1:
        return texts
    rest = len(texts) - _MOST_WARNINGS
    return [*texts[:_MOST_WARNINGS], f"The model has {rest} more misfits that would change a map. Print fit.check()."]
