"""`loopwright backtest`: the portfolio PID on a file of prices or returns."""

from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from loopwright.records import ReadOptions, read_table
from loopwright.sdk import InputError
from loopwright.sdk.command import (
    JsonFlag,
    assignments,
    command,
    plot_output,
    print_json,
    print_table,
    save_figure,
    warn,
)
from loopwright.sdk.files import ForceFlag, Output, check_outputs
from loopwright.sdk.reading import TimeFlag, reads_table
from loopwright_plugins.portfolio.backtest import Rebalance, compare, period_ends, periods_per_year
from loopwright_plugins.portfolio.history import Selection, read_history
from loopwright_plugins.portfolio.law import PortfolioParams, mandate
from loopwright_plugins.portfolio.performance import Figures, advantage, by_year, figures
from loopwright_plugins.portfolio.weights_file import holds_weights, write_weights

_DAY = ["%Y-%m-%d"]
_COLUMNS = ("return", "volatility", "sharpe", "downside_risk", "sortino", "drawdown", "turnover")


@command("backtest")
@reads_table
def backtest(
    file: Annotated[Path, typer.Argument(help="Dates, and a column of prices for each asset.")],
    reading: ReadOptions,
    returns: Annotated[bool, typer.Option("--returns", help="The columns hold returns.")] = False,
    percent: Annotated[
        bool | None, typer.Option("--percent/--fraction", help="How the returns are written.")
    ] = None,
    assets: Annotated[
        str, typer.Option(metavar="COL,COL", help="The assets; by default all.")
    ] = "",
    time: TimeFlag = None,
    start: Annotated[datetime | None, typer.Option(formats=_DAY, help="The first day.")] = None,
    end: Annotated[datetime | None, typer.Option(formats=_DAY, help="The last day.")] = None,
    rebalance: Annotated[Rebalance, typer.Option(help="How often to trade.")] = "month",
    cost: Annotated[float, typer.Option(help="Per cent of each amount bought or sold.")] = 0.1,
    risk_free: Annotated[float, typer.Option(help="Per cent a year, for the ratios.")] = 0.0,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="A parameter of `portfolio-pid`."),
    ] = None,
    weights_csv: Annotated[
        Path | None, typer.Option(help="Write the weights held in each period.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw the result: PNG, SVG or PDF.")] = None,
    as_json: JsonFlag = False,
    force: ForceFlag = False,
) -> None:
    """Try the portfolio PID on past prices, beside a fixed mix and buy-and-hold."""
    _check(cost, risk_free)
    weights = Output("--weights-csv", weights_csv, holds_weights)
    check_outputs(weights, plot_output(plot), inputs=[file], force=force)
    table = read_table(file, reading).by_time(time, calendar=True)
    chosen = [name for name in assets.split(",") if name.strip()]
    first, last = (np.datetime64(day, "D") if day else None for day in (start, end))
    wanted = Selection(chosen, first, last, returns or percent is not None, percent)
    try:
        history = read_history(table, wanted)
    finally:
        for text in table.warnings:
            warn(text)

    # The default set point is a month's.
    set_point = PortfolioParams().set_point * 12 / periods_per_year(history, rebalance)
    params = PortfolioParams.read({"set_point": set_point} | assignments(settings or ()))
    base, low, high = mandate(params, len(history.names))
    ends = period_ends(history, rebalance)
    runs = compare(history.returns, ends, params, cost / 100)

    if weights_csv:
        write_weights(weights_csv, history.names, history.dates[ends], runs["pid"].weights)
    if plot:
        from loopwright_plugins.portfolio.plot import draw

        save_figure(draw(history, runs, ends), plot)
    result = {
        "assets": history.names,
        "start": str(history.dates[0]),
        "end": str(history.dates[-1]),
        "rows_per_year": history.per_year,
        "periods": len(ends),
        "cost": cost / 100,
        "risk_free": risk_free / 100,
        "params": params.model_dump() | {"base": base, "low": low, "high": high},
        "overall": {
            name: figures(run.returns, run.turnover, history.per_year, risk_free / 100)
            for name, run in runs.items()
        },
        "years": {name: by_year(run, history, risk_free / 100) for name, run in runs.items()},
        "pid_less_fixed_mix": advantage(runs["pid"], runs["fixed_mix"], history.per_year),
        "warnings": table.warnings,
    }
    (print_json if as_json else _report)(result)


def _check(cost: float, risk_free: float) -> None:
    if not 0 <= cost <= 10:
        raise InputError(f"--cost must be from 0 to 10 per cent, not {cost:g}.")
    if not -100 < risk_free < 100:
        raise InputError(f"--risk-free must be between -100 and 100 per cent, not {risk_free:g}.")


def _cells(row: Figures) -> list[str | None]:
    forms = {key: ".2f" if key in ("sharpe", "sortino") else ".2%" for key in _COLUMNS}
    return [None if np.isnan(row[key]) else f"{row[key]:{form}}" for key, form in forms.items()]


def _report(result: Mapping[str, Any]) -> None:
    years, params, gap = result["years"], result["params"], result["pid_less_fixed_mix"]
    rows = [(year, name, years[name][year]) for year in years["pid"] for name in years]
    rows += [("overall", name, row) for name, row in result["overall"].items()]
    print_table(
        ["year", "strategy", *(key.replace("_", " ") for key in _COLUMNS)],
        ([year, name.replace("_", " "), *_cells(row)] for year, name, row in rows),
    )
    print(
        f"\nAssets: {len(result['assets'])}. Returns from {result['start']} to {result['end']}, "
        f"{result['periods']} holding periods. Overall figures are a year's.\n"
        f"Weights {params['low']:.1%} to {params['high']:.1%}, cost {result['cost']:.2%} of each "
        f"trade, risk-free rate {result['risk_free']:.2%}.\n"
        f"Mean return of the PID less the fixed mix: {gap['mean_return']:+.2%} a year, "
        f"with a standard error of {gap['standard_error']:.2%}."
    )
