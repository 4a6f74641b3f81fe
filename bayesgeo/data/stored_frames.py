"""A DataFrame as netCDF variables and a JSON description, and back, with its types, its index and its labels.

A column becomes a *note*, which has its `kind` and names the variables that hold its numbers. The variables are
numbered, because netCDF names cannot hold every character that a column's can.
"""

import json
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow
import xarray as xr

from bayesgeo.data import stored_cells

type Note = dict[str, Any]

_NULLABLE = (pd.arrays.IntegerArray, pd.arrays.FloatingArray, pd.arrays.BooleanArray)


class _Writer:
    """Turns columns into notes, and collects the variables that those name."""

    def __init__(self) -> None:
        self.variables: dict[str, xr.Variable] = {}

    def _store(self, array: np.ndarray) -> str:
        name = f"array_{len(self.variables)}"
        self.variables[name] = xr.Variable(f"length_{len(array)}", array)
        return name

    def _store_bytes(self, content: bytes) -> str:
        """Unlike text, bytes can carry a checksum."""
        return self._store(np.frombuffer(content, np.uint8))

    def _store_cells(self, cells: Any) -> str:
        return self._store_bytes(json.dumps([stored_cells.encode(cell) for cell in cells]).encode())

    def _numpy(self, values: np.ndarray) -> Note:
        values = values.astype(values.dtype.newbyteorder("="))
        dtype = values.dtype
        if dtype.kind in "mM":
            return {"kind": "numpy", "dtype": dtype.name, "values": self._store(values.view(np.int64))}
        if dtype.kind in "iu" or dtype in (np.float32, np.float64):
            return {"kind": "numpy", "dtype": dtype.name, "values": self._store(values)}
        if dtype.kind == "b":
            return {"kind": "numpy", "dtype": dtype.name, "values": self._store(values.astype(np.int8))}
        # netCDF has no complex numbers, and only two sizes of float.
        name = dtype.name if dtype.kind in "fc" and dtype.char not in "gG" else "object"
        return {"kind": "cells", "dtype": "float64" if dtype.char == "g" else name, "cells": self._store_cells(values)}

    def _arrow(self, series: pd.Series) -> Note:
        table = pyarrow.table({"values": pyarrow.array(series.array)})
        stream = pyarrow.BufferOutputStream()
        with pyarrow.ipc.new_stream(stream, table.schema) as writer:
            writer.write_table(table)
        return {"kind": "arrow", "stream": self._store_bytes(stream.getvalue().to_pybytes())}

    def column(self, series: pd.Series) -> Note:
        dtype = series.dtype
        array = series.array
        match dtype:
            case np.dtype():
                return self._numpy(series.to_numpy())
            case pd.CategoricalDtype():
                codes = self._store(array.codes)
                categories = self.index(dtype.categories)
                return {"kind": "categorical", "codes": codes, "categories": categories, "ordered": bool(dtype.ordered)}
            case pd.DatetimeTZDtype():
                utc = self.column(series.dt.tz_convert(None))
                return {"kind": "zoned", "utc": utc, "zone": stored_cells.encode_zone(dtype.tz)}
            case pd.ArrowDtype():
                return self._arrow(series)
            case pd.StringDtype():
                cells = self._store_cells(series.to_numpy(object, na_value=None))
                return {"kind": "text", "cells": cells, "storage": dtype.storage, "has_na": dtype.na_value is pd.NA}
            case pd.PeriodDtype():
                return {"kind": "period", "dtype": str(dtype), "ordinals": self._store(array.asi8)}
            case pd.IntervalDtype():
                left = self.index(array.left)
                return {"kind": "interval", "left": left, "right": self.index(array.right), "closed": array.closed}
            case pd.SparseDtype():
                dense = self._numpy(np.asarray(array, dtype.subtype))
                return {"kind": "sparse", "dense": dense, "fill": stored_cells.encode(dtype.fill_value)}
            case _ if isinstance(array, _NULLABLE):
                values = self._numpy(series.to_numpy(dtype.numpy_dtype, na_value=0))
                return {"kind": "nullable", "values": values, "missing": self._numpy(series.isna().to_numpy())}
        return {"kind": "cells", "dtype": "object", "cells": self._store_cells(series)}

    def index(self, index: pd.Index) -> Note:
        note: Note = {"names": [stored_cells.encode(name) for name in index.names]}
        if isinstance(index, pd.RangeIndex):
            return note | {"range": [index.start, index.stop, index.step]}
        if isinstance(index, pd.MultiIndex):
            levels = [self.index(level) for level in index.levels]
            return note | {"levels": levels, "codes": [self._store(np.asarray(codes)) for codes in index.codes]}
        if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
            note["freq"] = index.freqstr
        return note | {"values": self.column(pd.Series(index, dtype=index.dtype))}


class _Reader:
    """Turns notes back into columns."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def _array(self, name: str) -> np.ndarray:
        return self._dataset[name].to_numpy()

    def _cells(self, name: str) -> np.ndarray:
        stored = json.loads(self._array(name).tobytes())
        return np.fromiter(map(stored_cells.decode, stored), object, len(stored))

    def _values(self, note: Note) -> Any:
        match note["kind"]:
            case "numpy":
                return self._array(note["values"]).astype(note["dtype"])
            case "cells":
                return self._cells(note["cells"]).astype(note["dtype"])
            case "categorical":
                categories = self.index(note["categories"])
                return pd.Categorical.from_codes(self._array(note["codes"]), categories, note["ordered"])
            case "zoned":
                utc = self.column(note["utc"]).dt.tz_localize("UTC")
                return utc.dt.tz_convert(stored_cells.decode_zone(note["zone"])).array
            case "arrow":
                table = pyarrow.ipc.open_stream(self._array(note["stream"]).tobytes()).read_all()
                table.validate(full=True)
                return pd.arrays.ArrowExtensionArray(table["values"])
            case "text":
                return pd.array(self._cells(note["cells"]), _text_type(note))
            case "period":
                dtype = pd.PeriodDtype.construct_from_string(note["dtype"])
                return pd.arrays.PeriodArray(self._array(note["ordinals"]), dtype=dtype)
            case "interval":
                left = self.index(note["left"])
                return pd.arrays.IntervalArray.from_arrays(left, self.index(note["right"]), note["closed"])
            case "sparse":
                return pd.arrays.SparseArray(self._values(note["dense"]), fill_value=stored_cells.decode(note["fill"]))
            case "nullable":
                values = self._values(note["values"])
                kind = {"b": pd.arrays.BooleanArray, "f": pd.arrays.FloatingArray}.get(values.dtype.kind)
                return (kind or pd.arrays.IntegerArray)(values, self._values(note["missing"]))
        raise ValueError(f"a column is of the unknown kind {note['kind']!r}")

    def column(self, note: Note) -> pd.Series:
        values = self._values(note)
        # Without its type, pandas would guess one for objects that are all text or all dates.
        return pd.Series(values, dtype=values.dtype)

    def index(self, note: Note) -> pd.Index:
        names = [stored_cells.decode(name) for name in note["names"]]
        if "range" in note:
            return pd.RangeIndex(*note["range"], name=names[0])
        if "levels" in note:
            levels = [self.index(level) for level in note["levels"]]
            return pd.MultiIndex(levels, [self._array(codes) for codes in note["codes"]], names=names)
        values = self.column(note["values"])
        index = pd.Index(values, dtype=values.dtype, name=names[0], tupleize_cols=False)
        if note.get("freq"):
            # The name of a frequency leaves out its holidays, so the dates may not follow it.
            with suppress(ValueError):
                index.freq = note["freq"]
        return index


def _text_type(note: Note) -> Any:
    if note["has_na"]:
        return pd.StringDtype(note["storage"])
    try:
        return pd.StringDtype(note["storage"], na_value=np.nan)
    except TypeError:  # Before 2.3, pandas holds such text as objects.
        return object


def encode(frame: pd.DataFrame) -> tuple[dict[str, xr.Variable], Note]:
    """The variables that hold a table, and the description that `decode` needs."""
    writer = _Writer()
    description = {
        "columns": [writer.column(series) for _, series in frame.items()],
        "labels": writer.index(frame.columns),
        "index": writer.index(frame.index),
    }
    return writer.variables, description


def decode(dataset: xr.Dataset, description: Note) -> pd.DataFrame:
    """Undo `encode`."""
    reader = _Reader(dataset)
    frame = pd.concat([reader.column(note) for note in description["columns"]], axis=1, ignore_index=True)
    frame.columns = reader.index(description["labels"])
    frame.index = reader.index(description["index"])
    return frame
