"""Every speed benchmark in turn. It needs Rscript with gstat. Run nothing beside it.

    ./run python benchmarks/speed.py [--quick] [--release RELEASE] [--data FOLDER]

All of it takes about an hour, and `--quick`, with the smallest case of each script, a tenth of that. RELEASE is a
checkout of version 0.1.0 to compare with, which adds an hour. FOLDER holds the Kola and Heaton data: two more.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import bayesgeo as bg

ONE_CORE = ["taskset", "-c", "0"]
"""gstat uses one core, so its rivals get one too."""


def steps(saved, given):
    """For each script: what its command starts with, its name, and its arguments."""
    release = [given.release] if given.release else []
    beside_release = ["--release", given.release] if given.release else []
    fits = ["one"] if given.quick else ["one", "matern", "jura", "meuse", "seven", "lccm", "walker"]
    sizes = ["7800"] if given.quick else ["7800", "78000", "780000", "1000000", "walker", "grid"]
    yield [], "start", []
    yield [], "gradient", []
    yield [], "fits", [*fits, *beside_release]
    yield [], "series", ["gradients", *release, *(["--cases", "wind-bmc"] if given.quick else [])]
    yield ONE_CORE, "maps", [saved]
    yield ONE_CORE, "simulation", [saved]
    yield ONE_CORE, "variograms", []
    yield [], "scale", sizes
    if given.data and not given.quick:
        yield [], "fits", ["kola10", "kola10-blank", "kola30", "--data", given.data]
        if given.release:
            yield [], "heaton", [given.data, given.release, "release", "laplace", "tenth"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--release")
    parser.add_argument("--data")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        jura = f"{folder}/jura.nc"
        bg.LMC(transform="log").fit(bg.datasets.jura(), seed=1).save(jura)
        for prefix, script, arguments in steps(jura, options):
            print(f"\n{script}.py", flush=True)
            subprocess.run([*prefix, sys.executable, Path(__file__).with_name(f"{script}.py"), *arguments], check=True)
