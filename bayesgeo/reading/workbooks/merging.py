"""Merged cells. A place or a name holds for every row that it spans, but a measurement was made only once."""

from collections.abc import Sequence

from bayesgeo.errors import rows, warn
from bayesgeo.reading.header import Table
from bayesgeo.reading.names import Rows, Wanted
from bayesgeo.reading.workbooks.formatting import Area


def fill_down(cells: Rows, merged: Sequence[Area]) -> None:
    """Repeat the value of each merged area down its first column, and empty the other cells that it covers."""
    for area in merged:
        first_row = cells.get(area.lines[0], [])
        first_column = area.columns[0]
        value = first_row[first_column] if first_column < len(first_row) else ""
        for line in area.lines:
            row = cells.get(line, [])
            for column in range(first_column, min(area.columns.stop, len(row))):
                row[column] = value if column == first_column else ""


def count_measurements_once(table: Table, merged: Sequence[Area], wanted: Wanted) -> None:
    """Keep a merged measurement in its first cell alone, and warn of it, and of a name that spans several columns."""
    frame = table.frame
    for name in wanted.measured:
        position = table.positions[list(frame.columns).index(name)]
        spanned = []
        for area in merged:
            if position not in area.columns:
                continue
            lines = [line for line in area.lines if line in frame.index]
            columns = [column for column in area.columns if column in table.positions]
            if table.header_line in area.lines:
                if len(columns) > 1:
                    warn(
                        f"The name {name} is merged over {len(columns)} columns, and only the first is read. Give each "
                        "column a name of its own."
                    )
            elif len(lines) * len(columns) > 1:
                if (frame.loc[lines].iloc[:, table.positions.index(columns[0])] != "").any():
                    spanned += lines
                frame.loc[lines[1:], name] = ""
        if spanned:
            warn(
                f"{name} has merged cells ({rows(spanned)}). Each value is read once, in the first of its cells. If it "
                "holds for the others too, unmerge them and fill them in."
            )
