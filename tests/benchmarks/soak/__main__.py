"""Run the service under random faults, and judge it at the PLC. Exits with 1 if it fails.

python -m tests.benchmarks.soak [--minutes 10] [--loops 100] [--seed 1]
python -m tests.benchmarks.soak --virtual [--faults 10000] [--seed 1] [--jobs 1] [--batch N]
"""

import argparse
import asyncio
import shutil
import sys
import tempfile
from pathlib import Path

import structlog

from tests.benchmarks.soak.run import Plan, real_soak
from tests.benchmarks.soak.site import FEWEST_LOOPS
from tests.benchmarks.soak.virtual.batches import run_batches

MARKS = {True: "ok", False: "FAILED", None: ""}


def parse():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--loops", type=int, help=f"100, or {FEWEST_LOOPS} in virtual time")
    parser.add_argument("--minutes", type=float, default=10, help="of a run in real time")
    virtual = parser.add_argument_group("in virtual time")
    virtual.add_argument("--virtual", action="store_true")
    virtual.add_argument("--faults", type=int, default=10_000, help="at least this many")
    virtual.add_argument("--jobs", type=int, default=1)
    virtual.add_argument("--batch", type=int, help="replay only this batch")
    options = parser.parse_args()
    if options.loops is None:
        options.loops = FEWEST_LOOPS if options.virtual else 100
    if options.loops < FEWEST_LOOPS:
        parser.error(f"give at least {FEWEST_LOOPS} loops, so that there is every kind.")
    if not 0 <= options.minutes <= 10_000 or min(options.faults, options.jobs) < 1:
        parser.error("give 0 to 10000 minutes, and at least one fault and one job.")
    return options


def main():
    options = parse()
    loops, seed = options.loops, options.seed
    folder = Path(tempfile.mkdtemp(prefix="loopwright-soak-"))
    if options.virtual:
        print(f"{loops} loops in virtual time, seed {seed}", flush=True)
        outcome = run_batches(folder, loops, seed, options.faults, options.jobs, options.batch)
    else:
        print(f"{loops} loops for {options.minutes:g} min, seed {seed}", flush=True)
        structlog.configure(logger_factory=structlog.ReturnLoggerFactory())  # the soft PLC's log
        outcome = asyncio.run(real_soak(folder, loops, seed, Plan(seconds=60 * options.minutes)))
    lines = list(outcome.verdicts())
    for text, passed in lines:
        print(f"{MARKS[passed]:8}{text}")
    if any(passed is False for _, passed in lines):
        sys.exit(f"The config, the store and the service's log are in {folder}")
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
