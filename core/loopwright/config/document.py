"""From files to named sections: decoding, included files, defaults and templates."""

import codecs
import glob
import hashlib
import json
import tomllib
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from loopwright.config.findings import Findings, Place
from loopwright.errors import InputError, suggest

LARGEST_FILE = 32 * 2**20
MOST_SECTIONS = 200_000
LONGEST_NAME = 200

SINGLE = ("service", "soft_plc", "health", "standby", "fleet", "scada", "defaults")
NAMED = ("plc", "loop", "block", "plant", "handshake", "user", "template")


@dataclass(frozen=True, slots=True)
class Section:
    values: dict[str, Any]
    place: Place
    folder: Path


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file as editors save it: with or without a BOM, in UTF-8, UTF-16 or Windows-1252."""
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    if len(data) > LARGEST_FILE:
        raise InputError(f"{path}: larger than {LARGEST_FILE >> 20} MB. Split it with `include`.")
    return parse_toml(_decoded(data), str(path))


def parse_toml(text: str, source: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except RecursionError:
        raise InputError(f"{source}: values are nested too deeply.") from None
    except ValueError as error:
        hint = "Put a tag that holds double quotes or backslashes in 'single quotes'."
        raise InputError(f"{source}: not valid TOML: {error}. {hint}") from None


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


class Document:
    """The sections of a config and of all that it includes, by kind and name."""

    def __init__(self, findings: Findings) -> None:
        self.sections: dict[str, dict[str, Section]] = defaultdict(dict)
        self._findings = findings
        self._seen: set[Path] = set()

    def add_file(self, path: Path) -> None:
        if path.resolve() in self._seen:
            return
        self._seen.add(path.resolve())
        if path.suffix.lower() in (".csv", ".tsv", ".xlsx", ".xls", ".ods"):
            from loopwright.config.loop_list import read_loop_list

            for source, name, values in read_loop_list(path, self._findings):
                self._add("loop", name, values, Place(source, "loop") / name, path.parent)
        else:
            self.add(read_toml(path), str(path), path.parent)

    def add(self, table: Mapping[str, Any], source: str, folder: Path) -> None:
        for kind, content in table.items():
            place = Place(source, kind)
            if kind in SINGLE:
                self._add(kind, "", content, place, folder)
            elif kind in NAMED and isinstance(content, dict):
                for name, values in content.items():
                    self._add(kind, name, values, place / name, folder)
            elif kind in NAMED:
                self._findings.error(place, f"must be written [{kind}.NAME], in single brackets.")
            elif kind != "include":
                choices = (*SINGLE, *NAMED, "include")
                self._findings.error(place, f"unknown section. {suggest(kind, choices)}")
        self._include(table.get("include", []), Place(source, "include"), folder)

    def loops(self) -> Iterator[tuple[str, Section]]:
        """Each loop, with what `[defaults]` and its template give it."""
        templates = self.sections["template"]
        defaults = self.sections["defaults"][""].values if self.sections["defaults"] else {}
        for name, loop in self.sections["loop"].items():
            inherited = defaults
            if (wanted := (defaults | loop.values).get("template")) is not None:
                if template := templates.get(str(wanted)):
                    inherited = _merged(defaults, template.values)
                else:
                    text = f"there is no [template.{wanted}]. {suggest(str(wanted), templates)}"
                    self._findings.error(loop.place / "template", text)
            values = _merged(_named(inherited, name), loop.values)
            values.pop("template", None)
            yield name, Section(values, loop.place, loop.folder)

    def digest(self) -> str:
        """A hash of what is written, whatever its order and layout."""
        hashed, encode = hashlib.sha256(), json.JSONEncoder(sort_keys=True, default=str).encode
        for kind, named in sorted(self.sections.items()):
            for name in sorted(named):  # one at a time, for no scan can interrupt `encode`
                hashed.update(encode([kind, name, named[name].values]).encode())
        return hashed.hexdigest()[:16]

    def _add(self, kind: str, name: str, values: object, place: Place, folder: Path) -> None:
        known = self.sections[kind]
        if len(known) >= MOST_SECTIONS:
            raise InputError(f"{place}: more than {MOST_SECTIONS} sections of one kind.")
        if not isinstance(values, dict):
            header = f"[{kind}.NAME]" if name else f"[{kind}]"
            self._findings.error(place, f"must stand in a section headed {header}.")
        elif kind in NAMED and not 0 < len(name.strip()) <= LONGEST_NAME:
            self._findings.error(place, f"a name has 1 to {LONGEST_NAME} characters.")
        elif "\n" in name:
            self._findings.error(
                place, "a name cannot have a line break, or no command reaches it."
            )
        elif name in known:
            first = known[name].place.source
            self._findings.error(place, f"is already defined in {first}. Rename or remove one.")
        else:
            known[name] = Section(values, place, folder)

    def _include(self, patterns: object, place: Place, folder: Path) -> None:
        for pattern in map(str, patterns if isinstance(patterns, list) else [patterns]):
            matches = sorted(glob.glob(pattern, root_dir=folder))  # noqa: PTH207 - takes absolute
            if not matches:
                self._findings.error(place, f"no file matches {pattern!r} in {folder}.")
            for match in matches:
                try:
                    self.add_file(folder / match)
                except InputError as error:
                    self._findings.errors.append(str(error))


def _merged(base: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    """`over` laid on `base`; tables such as `params` are merged key by key."""
    merged = {**base, **over}
    for key, value in base.items():
        if isinstance(value, dict) and isinstance(over.get(key), dict):
            merged[key] = value | over[key]
    return merged


def _named(value: Any, name: str) -> Any:
    if isinstance(value, dict):
        return {key: _named(item, name) for key, item in value.items()}
    return value.replace("{name}", name) if isinstance(value, str) else value
