"""Samples from a plain CSV file."""

import csv
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bayesgeo.data import columns
from bayesgeo.data.samples import Samples
from bayesgeo.data.supports import Support
from bayesgeo.errors import InputError, rows

_MISSING = ("", "NA", "N/A", "NaN", "nan")


def _table(path: Path) -> pd.DataFrame:
    """The cells as text, indexed by the number of their line."""
    with path.open(newline="", encoding="utf-8-sig") as file:
        reader = csv.reader(file, strict=True)
        lines = {}
        for row in reader:
            if "".join(row).strip():
                lines[reader.line_num] = [cell.strip() for cell in row]
    if len(lines) < 2:
        raise InputError("The file has no data. It needs a header and a row for each sample.")
    header = lines.pop(min(lines))
    if ragged := [number for number, row in lines.items() if len(row) != len(header)]:
        raise InputError(
            f"The header has {len(header)} cells, but not every line does ({rows(ragged)}). The file must have "
            "commas between cells, points in decimals, and the column names on its first line."
        )
    return pd.DataFrame(list(lines.values()), pd.Index(list(lines), name="line"), header, dtype=object)


def _blanked(cells: pd.Series, codes: Sequence[str | float]) -> pd.Series:
    return cells.mask(cells.isin([*_MISSING, *map(str, codes)]) | pd.to_numeric(cells, errors="coerce").isin(codes))


def _typed(cells: pd.Series) -> pd.Series:
    try:
        return cells.astype(float)
    except ValueError:
        return cells


def read_samples(
    path: str | os.PathLike[str],
    coords: str | Sequence[str],
    variables: str | Sequence[str],
    *,
    units: Mapping[str, str] | None = None,
    sample_id: str | None = None,
    supports: Mapping[str, Support] | None = None,
    errors: Mapping[str, float | str] | None = None,
    classes: Mapping[str, Sequence[object]] | None = None,
    missing: Sequence[str | float] = (),
) -> Samples:
    """Read a UTF-8 file of comma-separated values, with the column names on its first line.

    Empty cells, NA and NaN are "not measured", and so is whatever `missing` lists, such as -999.
    Rows are labelled by their line in the file. The other arguments are those of `Samples`, which
    takes a table from any of pandas' readers.
    """
    codes = [missing] if isinstance(missing, str | int | float) else list(missing)
    try:
        table = _table(Path(path).expanduser())
        # A code such as 0 or -999 can be a real coordinate.
        exact = [*columns.names("coords", coords), sample_id]
        blanked = [_blanked(cells, [] if name in exact else codes) for name, cells in table.items()]
        frame = pd.concat([cells if cells.name == sample_id else _typed(cells) for cells in blanked], axis=1)
        samples = Samples(
            frame,
            coords,
            variables,
            units=units,
            sample_id=sample_id,
            supports=supports,
            errors=errors,
            classes=classes,
        )
        for name, values in zip(samples.variables, samples._table.T, strict=True):
            for code in np.intersect1d(values, columns.MISSING_CODES):
                held = samples._rows[values == code, samples.variables.index(name)]
                raise InputError(
                    f"{name} holds {code:g} ({rows(frame.index[held])}), a usual code for a "
                    f"missing value. Declare it with missing=[{code:g}]; if it is real, use Samples directly."
                )
        return samples
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except (UnicodeDecodeError, csv.Error) as error:
        raise InputError(f'{path} is not UTF-8 CSV text ({error}). Save it as "CSV UTF-8".') from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
