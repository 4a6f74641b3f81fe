"""Run R's gstat beside bayesgeo. It needs Rscript, and Debian's r-cran-gstat or the same from CRAN."""

import subprocess
import tempfile
from pathlib import Path


def run(code, **tables):
    """Run R code in which each table is a data frame, and return the numbers that it prints."""
    with tempfile.TemporaryDirectory() as folder:
        for name, table in tables.items():
            table.to_csv(Path(folder) / f"{name}.csv", index=False)
        reads = "".join(f'{name} <- read.csv("{name}.csv")\n' for name in tables)
        Path(folder, "script.R").write_text(f"suppressMessages(library(gstat))\n{reads}{code}")
        done = subprocess.run(["Rscript", "script.R"], cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return [float(word) for word in done.stdout.splitlines()[-1].split()]
