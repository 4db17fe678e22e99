"""How a command writes a file: never over what cannot be made again, and never by halves."""

import csv
import os
import secrets
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

from loopwright.errors import InputError

ForceFlag = Annotated[
    bool, typer.Option("--force", help="Replace a file that would otherwise be kept.")
]

_LONGEST_HEAD = 16 * 2**20
"""Characters that are read to tell what a table is. The header of 100,000 loops fits."""

_DESCRIPTOR_FOLDERS = (Path("/dev"), Path("/dev/fd"))


@dataclass(frozen=True)
class Output:
    """A file that a flag asks for."""

    flag: str
    path: Path | None
    is_earlier_result: Callable[[Path], bool] | None = None
    """Whether the file that is there is only what this flag wrote before, and so may go."""


def check_outputs(
    *outputs: Output, inputs: Iterable[Path | str | None] = (), force: bool | None = None
) -> None:
    """Call this before the long work. `force` is None in a command that has no such flag."""
    sources = [source for source in inputs if source]
    flags: dict[str, str] = {}
    for output in outputs:
        path = output.path
        if path is None or _is_stream(path):
            continue
        other_flag = flags.setdefault(os.path.realpath(path), output.flag)
        if other_flag != output.flag:
            problem: str | None = f"{other_flag} names it too. Choose another name."
        else:
            problem = _why_unwritable(path, sources) or _why_kept(path, output, force)
        if problem:
            raise InputError(f"{output.flag} {path}: {problem}")


def _why_unwritable(path: Path, sources: Iterable[Path | str]) -> str | None:
    target = Path(os.path.realpath(path))
    if target.is_dir():
        return "that is a folder. Name a file."
    if not target.parent.is_dir():
        return f"there is no folder {target.parent}."
    for source in sources:
        with suppress(OSError, ValueError):  # either may not exist, and a model may be no path
            if path.samefile(source):
                return f"that would overwrite the input {source}. Choose another name."
    if not os.access(target.parent, os.W_OK):
        return f"the folder {target.parent} cannot be written. Choose another."
    if target.exists() and not os.access(target, os.W_OK):
        return "that file is read-only. Choose another name."
    return None


def _why_kept(path: Path, output: Output, force: bool | None) -> str | None:
    # An empty file, as `mktemp` leaves it, has nothing to lose.
    if force or not path.exists() or path.stat().st_size == 0:
        return None
    if output.is_earlier_result is None:
        reason = "that file exists"
    elif output.is_earlier_result(path):
        return None
    else:
        reason = f"that file exists, and is not one that {output.flag} writes"
    way_out = "" if force is None else ", or add --force to replace it"
    return f"{reason}. Choose another name{way_out}."


def first_rows(path: Path, count: int) -> list[list[str]]:
    """The start of a table as `write_csv` writes one, or no rows if the file is something else."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            lines = file.read(_LONGEST_HEAD).splitlines()
        return list(islice(csv.reader(lines), count))
    except (UnicodeDecodeError, csv.Error):
        return []


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a draft to write. It takes the file's place only once it is whole.

    A link stays a link, and the file keeps its permissions and, where it can, its owner.
    """
    if _is_stream(path):
        yield path
        return
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".loopwright-{secrets.token_hex(8)}.new")
    try:
        old = target.stat() if target.exists() else None
        # What is there may be secret, so its successor starts private.
        draft.touch(0o600 if old else 0o666, exist_ok=False)
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        if old:
            with suppress(PermissionError):
                os.chown(draft, old.st_uid, old.st_gid)
            draft.chmod(old.st_mode)
        draft.replace(target)
    except OSError as error:
        # The user knows nothing of the draft.
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def _is_stream(path: Path) -> bool:
    """A pipe, a device or `/dev/stdout`: it is written to, and never replaced."""
    if path.is_dir() or not path.exists():
        return False
    return not path.is_file() or path.parent in _DESCRIPTOR_FOLDERS
