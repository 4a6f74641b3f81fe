"""The command line that the case studies share."""

import argparse
import sys
from pathlib import Path

import arviz as az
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
        self.sampling = {"seed": arguments.seed} | ({"draws": 8, "tune": 8, "chains": 1} if self.quick else {})
        self.out.mkdir(parents=True, exist_ok=True)

    def save(self, figure, name):
        figure.savefig(self.out / f"{name}.png", dpi=80)
        plt.close(figure)

    def shorten(self, frame):
        return frame[:60] if self.quick else frame

    def compare(self, models, samples):
        """Fit each model, and print its diagnostics and their ranking by leave-one-out."""
        fits = {}
        for name, model in models.items():
            fits[name] = model.fit(samples, **self.sampling)
            print(f"{name}\n{fits[name].diagnostics}\n")
        if not self.quick:
            ranking = az.compare({name: fit.idata for name, fit in fits.items()}, round_to="none")
            print(ranking[["elpd", "elpd_diff", "dse", "p"]].round(1), end="\n\n")
        return fits
