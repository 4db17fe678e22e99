"""The work that is measured. To add a shape, write a `Shape` and enter it in `SHAPES`."""

import io
from collections.abc import Callable
from contextlib import AbstractContextManager, closing, redirect_stderr, redirect_stdout
from functools import partial
from pathlib import Path

import numpy as np

from loopwright.cli.check import check
from loopwright.config import load_config
from loopwright.config.writing import toml_key, toml_lines
from loopwright.engine import Change, Engine
from loopwright.errors import InputError
from loopwright.service.store import StateStore, settings
from loopwright.service.store.plants import plants_of
from tests.benchmarks.growth import sites
from tests.benchmarks.growth.sites import Site

Builder = Callable[[int], Site]
Measure = Callable[[str], AbstractContextManager[None]]
Shape = Callable[[int, Path, Measure], None]
"""Given a size and an empty folder, it does each of its steps inside `with measure("step"):`."""


def written(site: Site, folder: Path) -> Path:
    site = site | {"plc": sites.plcs(["plc"]) | site.get("plc", {})}
    path = folder / "plant.toml"
    with path.open("w", encoding="utf-8") as file:
        for kind, sections in site.items():
            for name, section in sections.items():
                given = {key: value for key, value in section.items() if value is not None}
                file.write(f"[{kind}.{toml_key(name)}]\n{toml_lines(given)}\n")
    return path


def run_and_reload(
    site: Builder, count: int, folder: Path, measure: Measure, then: Builder | None = None
) -> None:
    """The reload is to the site `then`, or else to the same one."""
    path = written(site(count), folder)
    with measure("check"), redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        check.run(path)

    config = load_config(path)
    with measure("build"):
        old = Engine(config.nodes, plcs=config.plcs)

    # A bank that has never run has no state to hand over.
    for task in old.tasks.values():
        task.scan(np.full(len(task.reads), 50.0), task.period)
    if then:
        config = load_config(written(then(count), folder))
    new = Engine(config.nodes, plcs=config.plcs)
    with measure("take over"):
        for name, area in new.areas.items():
            take_over = area.succession(old.areas[name])
            take_over()


def refuse(site: Builder, count: int, folder: Path, measure: Measure) -> None:
    path, refusal = written(site(count), folder), ""
    with measure("check"):
        try:
            check.run(path)
        except InputError as error:
            refusal = str(error)
    assert sites.WRONG[site] in refusal, refusal


def stored_settings(count: int, folder: Path, measure: Measure) -> None:
    """Each loop has a set point and a gain stored. So have as many loops that are gone."""
    config = load_config(written(sites.plain_loops(count), folder))
    plants, values = plants_of(config), {"sp": 60.0, "kp": 2.0}
    with measure("store"), closing(StateStore(folder, count)) as store:
        for name, node in config.nodes.items():
            stored = settings.with_change(None, Change(node, {}, values), node, plants[name])
            for owner in (name, f"{name} of old"):
                store.post({(settings.KIND, owner): stored})
    with measure("restore"), closing(StateStore(folder, count)) as store:
        overlay = settings.overlay(config, store.of_kind(settings.KIND))
    assert all(node.params.kp == values["kp"] for node in overlay.nodes.values())


SHAPES: dict[str, Shape] = {
    **{site.__name__: partial(run_and_reload, site) for site in sites.VALID},
    "all_retuned": partial(run_and_reload, sites.plain_loops, then=sites.retuned_loops),
    "periods_merged": partial(run_and_reload, sites.many_periods, then=sites.plain_loops),
    "stored_settings": stored_settings,
    **{site.__name__: partial(refuse, site) for site in sites.WRONG},
}
