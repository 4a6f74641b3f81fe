"""Every speed benchmark in turn. It takes about an hour, and needs Rscript with gstat. Run nothing beside it.

./run python benchmarks/speed.py
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import bayesgeo as bg

ONE_CORE = ["taskset", "-c", "0"]
"""gstat uses one core, so its rivals get one too."""

with tempfile.TemporaryDirectory() as folder:
    saved = f"{folder}/jura.nc"
    bg.LMC(transform="log").fit(bg.datasets.jura(), seed=1).save(saved)
    for prefix, script, *arguments in [
        ([], "start"),
        ([], "gradient"),
        ([], "fits", "plain", "exact", "meuse", "seven", "isotopic"),
        (ONE_CORE, "maps", saved),
        (ONE_CORE, "simulation", saved),
        (ONE_CORE, "variograms"),
        ([], "scale", "7800", "78000", "780000", "1000000", "walker", "grid"),
    ]:
        print(f"\n{script}.py", flush=True)
        subprocess.run([*prefix, sys.executable, Path(__file__).with_name(f"{script}.py"), *arguments], check=True)
