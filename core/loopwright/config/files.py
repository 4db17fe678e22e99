"""The files of a config: finding them, decoding them and parsing their TOML."""

import codecs
import glob
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from loopwright.errors import InputError

LARGEST_FILE = 32 * 2**20


def is_loop_list(path: Path) -> bool:
    return path.suffix.lower() in (".csv", ".tsv", ".xlsx", ".xls", ".ods")


def included(patterns: object, folder: Path) -> Iterator[tuple[str, list[Path]]]:
    """Each pattern of an `include`, and the files that match it."""
    for pattern in map(str, patterns if isinstance(patterns, list) else [patterns]):
        matches = sorted(glob.glob(pattern, root_dir=folder))  # noqa: PTH207 - takes absolute
        yield pattern, [folder / match for match in matches]


def read_text(path: Path) -> str:
    """A TOML file as editors save it: with or without a BOM, in UTF-8, UTF-16 or Windows-1252."""
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    if len(data) > LARGEST_FILE:
        raise InputError(f"{path}: larger than {LARGEST_FILE >> 20} MB. Split it with `include`.")
    return _with_line_feeds(_decoded(data))


def parse_toml(text: str, source: str) -> dict[str, Any]:
    try:
        return tomllib.loads(_with_line_feeds(text))
    except RecursionError:
        raise InputError(f"{source}: values are nested too deeply.") from None
    except ValueError as error:
        hint = "Put a tag that holds double quotes or backslashes in 'single quotes'."
        raise InputError(f"{source}: not valid TOML: {error}. {hint}") from None


def _with_line_feeds(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decoded(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    else:
        encoding = "utf-8-sig"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")
