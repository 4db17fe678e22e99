"""The table that `simulate --csv` writes, and how it is told from a plant's record."""

from collections.abc import Sequence
from pathlib import Path

from loopwright.config import Config
from loopwright.records import write_csv
from loopwright.records.writing import unguarded
from loopwright.sdk.files import first_rows, replacing
from loopwright.simulation.trace import Trace

_LOOP_KEYS = ("pv", "sp", "out", "mode")


def write_trace(path: Path, trace: Trace, config: Config) -> None:
    names = _column_names(config)
    columns = [trace.time.tolist(), *(trace[name].tolist() for name in names)]
    with replacing(path) as draft:
        write_csv(draft, ["time", *names], zip(*columns, strict=True))


def is_trace(path: Path, config: Config) -> bool:
    """Whether it starts at time 0, with this config's columns or those of another that has loops.

    The columns of blocks alone would not tell, since a historian also writes `NAME.key`.
    """
    match first_rows(path, 2):
        case [["time", *cells], ["0", *_]]:
            names = [unguarded(cell) for cell in cells]
            return names == _column_names(config) or _are_of_loops_and_blocks(names)
    return False


def _are_of_loops_and_blocks(names: Sequence[str]) -> bool:
    first_loop = names[0].removesuffix(".pv") if names else ""
    expected = [f"{first_loop}.{key}" for key in _LOOP_KEYS]
    return names[: len(expected)] == expected and all("." in name for name in names)


def _column_names(config: Config) -> list[str]:
    of_loops = [f"{name}.{key}" for name in config.loops for key in _LOOP_KEYS]
    of_blocks = [
        f"{name}.{port}" for name in config.blocks for port in config.nodes[name].ports.outputs
    ]
    return of_loops + of_blocks
