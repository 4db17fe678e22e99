"""Counts a config's sections without parsing them, so that too many are refused at once."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from loopwright.config.files import included, is_loop_list, parse_toml, read_text
from loopwright.errors import InputError

_NAME = r"""(?:[\w-]+|"[^"\n]*"|'[^'\n]*')"""
_NAMED_HEADER = re.compile(rf"\n[ \t]*\[[ \t]*(\w+)[ \t]*\.[ \t]*{_NAME}[ \t]*\]")
_BARE_HEADER = re.compile(r"\n[ \t]*\[[ \t]*(\w+)[ \t]*\]")
_INLINE_TABLE = re.compile(rf"\n[ \t]*{_NAME}[ \t]*=[ \t]*\{{")
_ANY_HEADER = re.compile(r"\n[ \t]*\[[ \t]*[A-Za-z]")
_SERVICE_HEADER = re.compile(r"\n[ \t]*\[[ \t]*service\b")
_LONG_STRING = re.compile(r"""("{3}|'{3}).*?\1""", re.DOTALL)


def find_excess(path: Path, most: int) -> tuple[Path, str] | None:
    """The file that brings more than `most` sections of one kind, and that kind.

    It counts the headers `[kind.NAME]`, the lines `NAME = {...}` under `[kind]`, and the rows of
    loop lists, and so can count too few.
    """
    counts: Counter[str] = Counter()
    for file, text in _files(path):
        if is_loop_list(file):
            from loopwright.config.loop_list import count_loops

            with suppress(InputError):  # it is reported when the list is read
                counts["loop"] += count_loops(file, enough=most + 1 - counts["loop"])
        sections = _kinds(_without_long_strings(text))
        while kinds := list(islice(sections, most + 1)):
            counts.update(kinds)
            if max(counts.values()) > most:
                break
        for kind, count in counts.items():
            if count > most:
                return file, kind
    return None


def service_sections(path: Path) -> Iterator[tuple[Path, str]]:
    """Each file that has a `[service]`, and the text of that section alone."""
    for file, text in _files(path):
        starts = [header.start() for header in _SERVICE_HEADER.finditer(text)]
        if starts:
            yield file, "".join(_up_to_next_header(text, start + 1) for start in starts)


def _kinds(text: str) -> Iterator[str]:
    """The kind of each section that can be told at a glance."""
    yield from (header[1] for header in _NAMED_HEADER.finditer(text))
    for header in _BARE_HEADER.finditer(text):
        yield from (
            header[1] for _ in _INLINE_TABLE.finditer(_up_to_next_header(text, header.end()))
        )


def _files(path: Path) -> Iterator[tuple[Path, str]]:
    """The file and all that it includes, each with its text if it is TOML that can be read."""
    seen: set[Path] = set()
    waiting = [path]
    while waiting:
        file = waiting.pop()
        # A pipe can be read only once, which is left to the parser.
        if file.resolve() in seen or not file.is_file():
            continue
        seen.add(file.resolve())
        text = ""
        with suppress(InputError):  # it is reported when the file is parsed
            text = "" if is_loop_list(file) else "\n" + read_text(file)
            top = parse_toml(_up_to_next_header(text, 0), str(file))
            matches = included(top.get("include", []), file.parent)
            waiting += [match for _, files in matches for match in files][::-1]
        yield file, text


def _up_to_next_header(text: str, start: int) -> str:
    header = _ANY_HEADER.search(text, start)
    return text[start : header.start() + 1 if header else None]


def _without_long_strings(text: str) -> str:
    """A line in a string can look like a header."""
    return _LONG_STRING.sub("", text) if '"""' in text or "'''" in text else text
