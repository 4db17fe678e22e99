"""`loopwright simulate`."""

from dataclasses import asdict, astuple
from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

from loopwright.cli.arguments import ConfigPath
from loopwright.sdk.command import (
    JsonFlag,
    command,
    plot_output,
    print_json,
    print_table,
    printable,
    progress,
    save_figure,
    warn,
)
from loopwright.sdk.files import ForceFlag, Output, check_outputs

MOST_EXPLAINED = 20


@command("simulate", "Design")
def simulate(
    path: ConfigPath,
    duration: Annotated[float, typer.Option(help="Seconds of plant time.")],
    at: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TIME:NAME.key=value",
            help="Command a loop or block as `set` does, change a plant's parameter, or force "
            "a tag (`TIME:TAG=nan`, then `TIME:TAG=free`). `TIME:LOOP.experiment=relay` starts an "
            "experiment. May be repeated.",
        ),
    ] = None,
    csv: Annotated[Path | None, typer.Option(help="Write every scan to this file.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw the loops in this file.")] = None,
    json: JsonFlag = False,
    force: ForceFlag = False,
) -> None:
    """Run a config against its plants in virtual time."""
    from loopwright import simulation
    from loopwright.config import load_config
    from loopwright.simulation import summary
    from loopwright.simulation.trace_file import is_trace, write_trace

    config = load_config(path)
    table = Output("--csv", csv, lambda existing: is_trace(existing, config))
    check_outputs(table, plot_output(plot), inputs=[path], force=force)
    for text in summary.cautions(config):
        warn(text)
    with progress("Simulating", duration) as done:
        trace = simulation.simulate(config, duration, at or (), done)
    if csv:
        write_trace(csv, trace, config)
    if plot:
        save_figure(summary.plot(trace, config), plot)
    figures = {name: summary.figures(trace, name, loop) for name, loop in config.loops.items()}
    for text in summary.troubles(trace):
        warn(text)
    experiments = [trial.outcome() for trial in trace.trials]
    for found in experiments:
        if found["failure"]:
            warn(f"{found['experiment']} on {found['loop']} failed: {found['failure']}")
        elif not json:
            measured = "".join(f", {key} {value:.4g}" for key, value in found["measured"].items())
            told = f"{found['experiment']} on {found['loop']} took {found['elapsed']:.4g} s"
            print(printable(told + measured))
    if json:
        loops = {name: asdict(row) for name, row in figures.items()}
        events = {"experiments": experiments, "alarms": list(map(asdict, trace.alarms))}
        print_json({"loops": loops} | {key: found for key, found in events.items() if found})
    elif not figures:
        print("The config has no loop to judge. --csv writes the outputs of its blocks.")
    else:
        header = ["loop", "IAE", "overshoot (%)", "settling time (s)", "output travel"]
        print_table(header, ((name, *astuple(row)) for name, row in figures.items()))
    if not json:
        for text in islice(summary.out_of_control(trace), MOST_EXPLAINED):
            print(printable(text))
