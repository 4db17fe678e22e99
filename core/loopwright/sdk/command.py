"""The contract of a command-line command, and what every command prints with."""

import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from loopwright.errors import InputError
from loopwright.sdk.files import Output, replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Panel = Literal["Run", "Operate", "Commission", "Design", "More"]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]


@dataclass(frozen=True)
class Command:
    """A subcommand of `loopwright`. Import anything heavy inside the function."""

    name: str
    run: Callable[..., None] | typer.Typer
    """A function with typer's annotations, or a group of them."""

    panel: Panel = "More"


def command(name: str, panel: Panel = "More") -> Callable[[Callable[..., None]], Command]:
    """Declare a function as a command. Raise InputError for bad input."""
    return lambda run: Command(name, run, panel)


def assignments(words: Iterable[str]) -> dict[str, Any]:
    """`key=value` words as a mapping. A value is JSON if it reads as such, and text otherwise."""
    values: dict[str, Any] = {}
    for word in words:
        key, equals, text = (part.strip() for part in word.partition("="))
        if not equals or not key:
            raise InputError(f"{word!r} is not of the form key=value, as in sp=60.")
        try:
            values[key] = json.loads(text)
        except (ValueError, RecursionError):
            values[key] = text
    return values


def plain(value: Any) -> Any:
    """The value as strict JSON holds it: arrays as lists, NaN and infinity as None."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(document: Any) -> None:
    print(json.dumps(plain(document), indent=2))


def printable(text: str) -> str:
    """The text with control characters spelled out, so that it cannot drive a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def warn(text: str) -> None:
    print(f"warning: {printable(text)}", file=sys.stderr)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table. Text is never read as markup, and a missing number is a dash."""
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    def cell(value: object) -> Text:
        if value is None or (isinstance(value, float) and math.isnan(value)):
            return Text("-")
        return Text(f"{value:.5g}" if isinstance(value, float) else printable(str(value)))

    columns = (Column(Text(title), overflow="fold") for title in header)
    table = Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for row in rows:
        table.add_row(*map(cell, row))
    Console(width=None if sys.stdout.isatty() else 200).print(table)


def plot_output(path: Path | None) -> Output:
    """The file of `--plot`, for `check_outputs`. It may replace any other picture."""
    if path:
        _require_picture_name(path)
    # A link with a picture's name may lead to anything.
    return Output("--plot", path, lambda existing: _has_picture_name(existing.resolve()))


def save_figure(figure: "Figure", path: Path) -> None:
    """Save a plot in the format that the file's name asks for."""
    _require_picture_name(path)
    with replacing(path) as draft:
        figure.savefig(draft, format=_format_of(path))


def _require_picture_name(path: Path) -> None:
    if not _has_picture_name(path):
        raise InputError(
            f"cannot tell what kind of picture {path} is. End it in .png, .svg or .pdf."
        )


def _has_picture_name(path: Path) -> bool:
    from matplotlib.backend_bases import FigureCanvasBase

    return _format_of(path) in FigureCanvasBase.get_supported_filetypes()


def _format_of(path: Path) -> str:
    return path.suffix.lower().removeprefix(".")


@contextmanager
def progress(what: str, total: float | None = None) -> Iterator[Callable[[float], None]]:
    """Show a bar on a terminal while long work runs. Tell it how much of `total` is done."""
    from rich.console import Console
    from rich.progress import Progress

    with Progress(
        console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()
    ) as bar:
        task = bar.add_task(what, total=total)
        yield lambda done: bar.update(task, completed=done)
