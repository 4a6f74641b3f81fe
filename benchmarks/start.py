"""The wait before anything happens, each time in a new process, beside that of importing PyMC.

./run python benchmarks/start.py
"""

import os
import subprocess
import sys
import tempfile
import timeit

FIRST_DRAW = """
import os, time
import bayesgeo as bg
from bayesgeo.inference import nuts

def stop(*_):
    print(time.perf_counter() - began, flush=True)
    os._exit(0)

model, samples, nuts._Sampler.wait = bg.LMC(transform="log"), bg.datasets.{}(), stop
began = time.perf_counter()
model.fit(samples, seed=1)
"""


def python(*arguments, **environment):
    command = [sys.executable, *arguments]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, check=True).stdout


for arguments in (
    ["-c", "import pymc"],
    ["-c", "import bayesgeo"],
    ["-m", "bayesgeo", "--help"],
    ["-c", "from bayesgeo import LMC"],
):
    print(f"{' '.join(arguments):30} {min(timeit.repeat(lambda x=arguments: python(*x), number=1, repeat=2)):5.2f} s")
with tempfile.TemporaryDirectory() as folder:
    empty = {"NUMBA_CACHE_DIR": folder, "PYTENSOR_FLAGS": f"base_compiledir={folder}"}
    for title, data in {"Meuse, with empty caches": "meuse", "Jura, after that": "jura"}.items():
        print(f"From fit until the chains run: {title}: {float(python('-c', FIRST_DRAW.format(data), **empty)):.1f} s")
