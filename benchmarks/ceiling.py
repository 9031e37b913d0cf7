"""Likelihood evaluations per second in C, on every core."""

import ctypes
import shutil
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks import peers
from benchmarks.common import timed
from fertjax.compute.chunks import core_count


def evaluations_per_second(table, points=2000):
    if not shutil.which("cc"):
        print("Skipped: there is no C compiler for the ceiling.")
        return np.nan
    with tempfile.TemporaryDirectory() as folder:
        flags = ["-O3", "-march=native", "-ffast-math"]
        source, target = Path(__file__).with_name("likelihood.c"), f"{folder}/likelihood"
        # Linked without -ffast-math, which would make the whole process flush tiny numbers to zero.
        subprocess.run(["cc", *flags, "-fPIC", "-c", source, "-o", f"{target}.o"], check=True)
        subprocess.run(["cc", "-shared", f"{target}.o", "-o", f"{target}.so", "-lm"], check=True)
        library = ctypes.CDLL(f"{target}.so")
    age, data = np.unique(table["age"]), list(peers.arrays(table))
    values = np.random.default_rng(0).normal([[1], [3.8], [29]], 0.02, (3, points))

    def score(pair):
        out = np.empty(points)
        library.score(
            points, len(age), *(ctypes.c_void_p(x.ctypes.data) for x in (*values, age, *pair, out))
        )
        return out

    rates, (births, exposure) = peers.hadwiger(np, age, *values[:, :, None]), data[0]
    np.testing.assert_allclose(
        score(data[0]), np.log(rates) @ births + np.log1p(-rates) @ (exposure - births)
    )
    with ThreadPoolExecutor(core_count()) as pool:
        return len(data) * points / timed(lambda: list(pool.map(score, data)), 3)[1]
