"""`loopwright demo`."""

from pathlib import Path
from typing import Annotated

import typer

from loopwright.errors import InputError, suggest
from loopwright.sdk.command import command, print_table


def examples() -> dict[str, Path]:
    """The example configs: those packed into the wheel, or those of the checkout."""
    package = Path(__file__).parent.parent
    folders = (package / "examples", package.parent.parent / "examples")
    return {path.stem: path for path in sorted(next(filter(Path.is_dir, folders)).glob("*.toml"))}


@command("demo", "Run")
def demo(
    name: Annotated[str, typer.Argument(help="The example to run.")] = "heater",
    duration: Annotated[
        float | None, typer.Option(min=0, help="End after so many seconds.")
    ] = None,
    list_: Annotated[bool, typer.Option("--list", help="List the examples.")] = False,
) -> None:
    """Run a soft PLC and the service together, over OPC UA, with no set-up."""
    known = examples()
    if list_:
        first_lines = {n: path.read_text("utf-8").split("\n")[0] for n, path in known.items()}
        print_table(["demo", "shows"], ((n, line.lstrip("# ")) for n, line in first_lines.items()))
    elif name not in known:
        raise InputError(f"there is no demo named {name}. {suggest(name, known)}")
    else:
        from loopwright.app.demo import show

        show(known[name], duration)
