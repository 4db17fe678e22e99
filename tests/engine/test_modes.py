from itertools import product

import pytest

from loopwright.engine import Mode
from loopwright.engine.modes import COLUMNS, RULES, Inputs, Order, Output, Track, Way
from tests.engine.mode_table import markdown
from tests.needs import ROOT

TARGETS = (Mode.OFF, Mode.MANUAL, Mode.AUTO, Mode.CASCADE)
SITUATIONS = list(product(TARGETS, *COLUMNS[1:]))


def row_for(situation):
    for rule in RULES:
        if all(
            not cell or fact in cell for cell, fact in zip(rule.conditions, situation, strict=True)
        ):
            return rule
    pytest.fail(f"no row fits {situation}")


def test_the_manual_prints_the_rows_that_the_engine_runs():
    assert markdown() in (ROOT / "docs/modes.md").read_text("utf-8")


def test_every_situation_has_a_row_and_every_row_is_reached():
    assert {id(row_for(situation)) for situation in SITUATIONS} == set(map(id, RULES))


def test_what_must_hold_in_every_situation():
    for situation in SITUATIONS:
        target, way, track, inputs, _, order = situation
        rule = row_for(situation)
        if target == Mode.OFF:
            assert rule.output == Output.NOTHING
        if rule.output == Output.LAW:
            assert (way, track) == (Way.OURS, Track.OFF) and inputs != Inputs.BAD
        if rule.output == Output.OPERATOR:
            assert (target, track, order) == (Mode.MANUAL, Track.OFF, Order.NEW)
        if rule.runs_fault_timer:
            assert way in (Way.OURS, Way.PARTLY_TAKEN) and inputs == Inputs.BAD
