"""Loading, checking and reloading take work in proportion to the site. Work is lines run."""

import sys
from contextlib import contextmanager

import pytest

from loopwright.config import load_config, loader
from loopwright.engine import Engine
from loopwright.errors import InputError, limited_suggestions, suggest
from tests.benchmarks.growth import sites
from tests.benchmarks.growth.shapes import SHAPES, written

FEW, MANY = 60, 240
SLACK = 1.1
"""Linear work with any fixed part grows by less than the size does. Longer names add a little."""


def lines_run(shape, count, folder):
    """For each step of the shape."""
    lines = {}

    @contextmanager
    def measure(step):
        def count_line(frame, event, argument):
            lines[step] += 1
            return count_line

        lines[step] = 0
        other_tracer = sys.gettrace()
        sys.settrace(count_line)
        try:
            yield
        finally:
            sys.settrace(other_tracer)

    folder.mkdir()
    shape(count, folder, measure)
    return lines


@pytest.mark.parametrize("name", SHAPES)
def test_work_grows_no_faster_than_the_site(name, tmp_path, monkeypatch):
    # So that these small sites reach the limit, as large ones do.
    monkeypatch.setattr(loader, "MOST_COMPARISONS", MANY)
    sizes = {"imports": 6, "few": FEW, "many": MANY}
    _, few, many = (lines_run(SHAPES[name], n, tmp_path / key) for key, n in sizes.items())
    growth = {step: many[step] / few[step] for step in few}
    assert max(growth.values()) < SLACK * MANY / FEW, growth


def test_the_first_of_many_mistakes_get_suggestions_and_all_are_counted(tmp_path, monkeypatch):
    monkeypatch.setattr(loader, "MOST_COMPARISONS", 100)
    path = written(sites.missing_loops(50), tmp_path)
    for _ in range(2):  # each load has the whole allowance
        with pytest.raises(InputError) as refusal:
            load_config(path)
        heading, first, second, third, *_ = str(refusal.value).splitlines()
        assert heading == "the config has 50 mistakes"
        assert first.endswith("Did you mean FIC0?")
        assert second.endswith("Did you mean FIC1?")
        assert third.endswith("there is no loop or block XFIC2.")


def test_suggestions_come_back_after_a_limit():
    with limited_suggestions(0):
        assert suggest("atuo", ["auto"]) == ""
    assert suggest("atuo", ["auto"]) == "Did you mean auto?"


def test_a_chain_deeper_than_the_recursion_limit_is_checked_and_built(tmp_path):
    depth = sys.getrecursionlimit() + 100
    site = sites.chain_of_blocks(depth)
    site["loop"]["TIC"]["on_fault"] = 0
    site["block"]["B0"] = sites.block("selector", ["TIC.out", "plc:ns=2;s=limit"], select="low")
    config = load_config(written(site, tmp_path))
    assert any("cannot pass the selector B0" in text for text in config.warnings)
    assert len(Engine(config.nodes).blocks) == depth


def test_a_master_of_many_loops_does_not_widen_the_bank_of_the_other_masters(tmp_path):
    config = load_config(written(sites.fan_out_among_cascades(MANY), tmp_path))
    (task,) = Engine(config.nodes).tasks.values()
    room = sum(stage.outputs.downstream._slots.size for stage in task.stages)
    assert room < 2 * len(config.nodes)


def test_a_master_is_warned_of_only_the_nearest_selectors_in_its_way(tmp_path):
    config = load_config(written(sites.chain_of_selectors(40), tmp_path))
    warned = [text for text in config.warnings if "loop.PIC0.on_fault" in text]
    assert [text.split("the selector ")[1].split()[0] for text in warned] == [
        f"SPIC{i}" for i in range(5)
    ]
