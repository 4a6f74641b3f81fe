"""The command line of a study over simulated replicates. Each adds a line to a file, so a run can be resumed."""

import argparse
import json
import warnings
from pathlib import Path


def main(description, cases, replicate, report, seeds=10):
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("action", choices=["run", "report"])
    parser.add_argument("path", type=Path)
    parser.add_argument("--cases", nargs="+", choices=cases, default=list(cases))
    parser.add_argument("--seeds", nargs=2, type=int, default=[0, seeds], metavar=("FIRST", "STOP"))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    lines = arguments.path.read_text().splitlines() if arguments.path.exists() else []
    done = {(run["case"], run["seed"]) for run in map(json.loads, lines)}
    for seed in range(*arguments.seeds) if arguments.action == "run" else ():
        for case in arguments.cases:
            if (case, seed) not in done and (result := replicate(case, seed)):
                with arguments.path.open("a") as file:
                    print(json.dumps({"case": case, "seed": seed} | result), file=file)
    report(arguments.path)
