"""`python -m tests.benchmarks.growth [SHAPE...]` prints CPU seconds at two sizes, and the ratio."""

import argparse
import gc
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tests.benchmarks.growth.shapes import SHAPES, Shape

WARM_UP = 10
"""The size of a first run, which pays for the imports."""


def cpu_seconds(shape: Shape, count: int) -> dict[str, float]:
    """For each step of the shape."""
    seconds = {}

    @contextmanager
    def measure(step: str) -> Iterator[None]:
        gc.collect()
        start = time.process_time()
        yield
        seconds[step] = time.process_time() - start

    with tempfile.TemporaryDirectory() as folder:
        shape(count, Path(folder), measure)
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shapes", nargs="*", metavar="SHAPE", help=", ".join(SHAPES))
    parser.add_argument("--sizes", nargs=2, type=int, default=(1_000, 10_000), metavar="N")
    asked = parser.parse_args()
    if unknown := [name for name in asked.shapes if name not in SHAPES]:
        parser.error(f"there is no shape {unknown[0]}. Choose from {', '.join(SHAPES)}.")

    few, many = asked.sizes
    print(f"| Shape | Steps | {few:,} | {many:,} | Ratio |\n|---|---|---|---|---|")
    for name in asked.shapes or SHAPES:
        _, small, large = (cpu_seconds(SHAPES[name], count) for count in (WARM_UP, few, many))
        cells = (
            small,
            (f"{seconds:.2f}" for seconds in small.values()),
            (f"{seconds:.2f}" for seconds in large.values()),
            (f"{large[step] / small[step]:.0f}" for step in small),
        )
        print(f"| `{name}` | {' | '.join('; '.join(cell) for cell in cells)} |", flush=True)


if __name__ == "__main__":
    main()
