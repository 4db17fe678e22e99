"""Fuzz one parser, guided by coverage. It needs the `fuzz` extra.

python -m tests.benchmarks.fuzz TARGET [--minutes 10] [--folder FOLDER]
"""

import argparse
import hashlib
import importlib
import logging
import os
import resource
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path

from tests.benchmarks.fuzz import TARGETS

SLOW_SECONDS = 2  # of CPU time, for one input
HUNG_SECONDS = 60
MOST_MEGABYTES = 1024
LONGEST_INPUT = 4096


class Run:
    """Goes on after a failure, and keeps one input for each place that fails."""

    def __init__(self, check, folder, minutes):
        self._check = check
        self._folder = folder
        self._end = time.monotonic() + 60 * minutes
        self._executions = 0
        self._failures = set()

    def __call__(self, data):
        self._executions += 1
        started = time.process_time()
        try:
            self._check(data)
            assert time.process_time() - started < SLOW_SECONDS, "too slow"
        except KeyboardInterrupt:
            raise
        except BaseException as error:  # a panic in a Rust library is no Exception
            self._keep(data, error)
        if time.monotonic() > self._end:
            self._finish()

    def _keep(self, data, error):
        frames = traceback.extract_tb(error.__traceback__)
        place = type(error), *((frame.filename, frame.lineno) for frame in frames[-3:])
        if place not in self._failures:
            self._failures.add(place)
            path = self._folder / f"failure-{hashlib.sha256(data).hexdigest()[:12]}"
            path.write_bytes(data)
            print(f"\n{path}: {data[:300]!r}")
            traceback.print_exception(error, limit=-4, file=sys.stdout)
            sys.stdout.flush()

    def _finish(self):
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
        print(
            f"{self._executions:,} inputs, {time.process_time():.0f} s of CPU time, "
            f"{megabytes} MB at most, {len(self._failures)} failures",
            flush=True,
        )
        os._exit(bool(self._failures))  # libFuzzer never returns, and takes an exit for a crash


def prepare(target, folder):
    """Write the seeds and the dictionary, and return libFuzzer's arguments."""
    corpus = folder / "corpus"
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(target.SEEDS):
        (corpus / f"seed-{number}").write_bytes(seed)
    escaped = ("".join(f"\\x{byte:02x}" for byte in word) for word in target.WORDS)
    (folder / "words").write_text("".join(f'"{word}"\n' for word in escaped))
    return [
        str(corpus),
        f"-dict={folder / 'words'}",
        f"-artifact_prefix={folder}/",
        f"-max_len={LONGEST_INPUT}",
        f"-timeout={HUNG_SECONDS}",
        f"-rss_limit_mb={MOST_MEGABYTES}",
        "-verbosity=0",
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target", choices=TARGETS)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--folder", type=Path, help="keeps the corpus, for a later run to go on")
    arguments = parser.parse_args()
    try:
        import atheris
    except ImportError:
        sys.exit("Fuzzing needs atheris: pip install -e '.[fuzz]'")
    with atheris.instrument_imports(include=["loopwright"], enable_loader_override=False):
        target = importlib.import_module(f"tests.benchmarks.fuzz.{arguments.target}")
    logging.disable()  # asyncua logs each bad chunk
    warnings.simplefilter("error")  # a user would see a warning on the terminal
    folder = arguments.folder or Path(tempfile.mkdtemp(prefix=f"fuzz-{arguments.target}-"))
    run = Run(target.check, folder, arguments.minutes)
    atheris.Setup([sys.argv[0], *prepare(target, folder)], run)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
