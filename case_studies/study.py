"""The command line that the case studies share."""

import argparse
import sys
from pathlib import Path

import matplotlib.pyplot as plt


class Study:
    """Options of a run. `--quick` takes a few draws, to check the script and not its findings."""

    def __init__(self, description):
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("--out", type=Path, default=Path(sys.argv[0]).parent)
        parser.add_argument("--seed", type=int, default=1)
        parser.add_argument("--quick", action="store_true")
        arguments = parser.parse_args()
        self.out, self.quick = arguments.out, arguments.quick
        self.sampling = {"seed": arguments.seed} | ({"draws": 8, "tune": 20} if self.quick else {})
        self.out.mkdir(parents=True, exist_ok=True)

    def save(self, figure, name):
        figure.savefig(self.out / f"{name}.png", dpi=80)
        plt.close(figure)
