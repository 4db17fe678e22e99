"""Many faults, in batches that each have their own site and seed, and so can be replayed."""

import math
import multiprocessing
import os
import shutil
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from unittest.mock import patch

from tests.benchmarks.soak.outcome import Outcome
from tests.benchmarks.soak.virtual.run import VirtualPlan, virtual_soak

BATCH = 200
"""The least number of faults in one."""

WORKERS_ENV = {"PYTHONHASHSEED": "0", "OPENBLAS_NUM_THREADS": "1"}
"""The service goes through some sets of names, whose order depends on their hashes."""


def run_batches(folder, loops, seed, faults, jobs, only=None):
    numbers = range(math.ceil(faults / BATCH)) if only is None else [only]
    fresh = multiprocessing.get_context("spawn")
    with patch.dict(os.environ, WORKERS_ENV), ProcessPoolExecutor(jobs, fresh) as pool:
        outcomes = pool.map(partial(_run_batch, folder, loops, seed), numbers)
        return Outcome.of_batches(dict(zip(numbers, outcomes, strict=True)))


def _run_batch(folder, loops, seed, number):
    (own := folder / f"batch-{number}").mkdir()
    outcome = virtual_soak(own, f"{seed}/{number}", VirtualPlan(faults=BATCH), loops)
    found = sum(map(len, outcome.findings.values()))
    print(f"batch {number}: {outcome.dealt.total()} faults, {found} findings", flush=True)
    if not found:
        shutil.rmtree(own)
    return outcome
