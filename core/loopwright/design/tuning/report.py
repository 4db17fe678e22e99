"""One self-contained HTML page about a tuning: no script, and nothing fetched."""

import base64
import io
from collections.abc import Mapping, Sequence
from importlib.resources import files

from jinja2 import Environment, StrictUndefined

from loopwright.design.tuning import text
from loopwright.design.tuning.plots import Panel, figure
from loopwright.design.tuning.tuner import Tuned
from loopwright.sdk.registry import installed


def report(
    result: Tuned,
    panels: Mapping[str, Panel],
    tables: Mapping[str, Sequence[text.Row]],
    ranking: Sequence[Sequence[str]] = (),
) -> str:
    """The page. `ranking` is a comparison's table, with its header first."""
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    template = files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(
        result=result,
        method=installed().get("tuning", result.method),
        model=f"{result.model:.5g}",
        config=text.config(result),
        tables={title: rows for title, rows in tables.items() if rows},
        images={title: _svg(title, panel) for title, panel in panels.items()},
        ranking=ranking,
    )


def _svg(title: str, panel: Panel) -> str:
    buffer = io.BytesIO()
    figure({title: panel}).savefig(buffer, format="svg", metadata={"Date": None})
    return base64.b64encode(buffer.getvalue()).decode()
