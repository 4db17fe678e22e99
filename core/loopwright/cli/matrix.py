"""The options that `tune` and `analyze` have for a model matrix, and how a design is shown."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from loopwright.errors import InputError
from loopwright.sdk.command import print_json, print_table, printable, save_figure, warn
from loopwright.sdk.files import replacing

if TYPE_CHECKING:
    from loopwright.design.multiloop import MatrixDesign


def matrix_option(*names: str, help: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, rich_help_panel="For a model matrix")


PairingOption = Annotated[
    str | None,
    matrix_option("--pairing", help="Each output's input; by default 1,2,...", metavar="2,1"),
]
ConfigOption = Annotated[
    Path | None,
    matrix_option("--write-config", help="Write a config that runs the design.", metavar="FILE"),
]
PvOption = Annotated[
    list[str] | None,
    matrix_option("--pv", help="For that config, each output's tag in turn.", metavar="TAG"),
]
OutOption = Annotated[
    list[str] | None,
    matrix_option("--out", help="For that config, each input's tag in turn.", metavar="TAG"),
]


def parse_pairing(text: str | None) -> list[int] | None:
    try:
        return None if text is None else [int(word) for word in text.replace(",", " ").split()]
    except ValueError:
        raise InputError(
            f"--pairing takes each output's input by number, as in 2,1, not {text!r:.40}."
        ) from None


def show_design(
    design: "MatrixDesign",
    *,
    as_json: bool,
    plot: Path | None = None,
    config: Path | None = None,
    pvs: Sequence[str] | None = None,
    outs: Sequence[str] | None = None,
) -> None:
    """Write the files that were asked for, and print the design."""
    from loopwright.design.multiloop.config import config_text

    if (pvs or outs) and not config:
        raise InputError("--pv and --out name the tags of a config. Add --write-config FILE.")
    if config:
        with replacing(config) as draft:
            draft.write_text(config_text(design, pvs or (), outs or ()), encoding="utf-8")
    if plot:
        from loopwright.design.multiloop.plots import design_figure

        save_figure(design_figure(design), plot)
    for text in design.warnings:
        warn(text)
    document = design.document()
    if as_json:
        print_json(document)
    else:
        _print_design(document)


def _print_design(found: dict[str, Any]) -> None:
    timing = f"period {found['period']:g} s" if found["period"] else "continuous"
    pairing = ",".join(map(str, found["pairing"]))
    print(printable(f"{found['method']}, {timing}, pairing {pairing}\n"))
    keys = ("gain_margin", "phase_margin", "overshoot", "settling_time")
    print_table(
        ["output", "input", "action", "params", *(key.replace("_", " ") for key in keys)],
        (
            [loop["output"], loop["input"], loop["action"], _text(loop["params"], 5)]
            + [loop[key] and _text(loop[key], 3) for key in keys]
            for loop in found["loops"]
        ),
    )
    if block := found["block"]:
        print(printable(f"\nThe loops drive a {block['type']} block: {_text(block['params'], 5)}"))
    where = f"all {len(found['models'])} models" if found["models"][1:] else "the model"
    print(f"\nStable on {where} with all loops closed: Ms {found['ms']:.3g}, Mt {found['mt']:.3g}.")
    if set(found["output_scales"]) != {1}:
        scales, peak = _text(found["output_scales"], 3), found["ms_scaled"]
        print(f"With the outputs divided by {scales}, to even out their units: Ms {peak:.3g}.")
    if all(loop["stable_in_manual"] for loop in found["loops"]):
        print("Stable with any one loop in manual.")
    for key, value in found["info"].items():
        print(printable(f"{key.replace('_', ' ')}: {_text(value, 4)}"))


def _text(value: Any, digits: int) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} = {_text(item, digits)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return f"[{', '.join(_text(item, digits) for item in value)}]"
    return f"{float(f'{value:.{digits}g}'):g}" if isinstance(value, float) else str(value)
