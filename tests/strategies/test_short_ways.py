"""Loops and blocks skip work while their facts stand. A run must equal one that skips none."""

import pytest

from loopwright.engine.fields import Facts
from loopwright.engine.sources import Sources
from loopwright.engine.steady import Steady
from tests.strategies.player import play
from tests.strategies.stories import draw_story

ROUNDING = 1e-6
SEEDS = [*range(20), 424357]


def play_the_long_way(story):
    read = Sources.read

    def read_afresh(sources, dt):
        sources._facts = None
        return read(sources, dt)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Facts, "has_changed", lambda *_: True)
        patch.setattr(Steady, "can_begin", lambda *_: False)
        patch.setattr(Sources, "read", read_afresh)
        return play(story)


def first_difference(story):
    short, long = play(story), play_the_long_way(story)
    for row, time in enumerate(short.times):
        for valve in story.strategy.valves:
            value, right = short.values[valve][row], long.span(valve, time, time).low
            if abs(value - right) > ROUNDING:
                return f"at {time:g} s {valve.name} is at {value:.6f}, and not at {right:.6f}"
    return None


@pytest.mark.parametrize("seed", SEEDS)
def test_the_short_ways_change_no_run(seed):
    assert first_difference(draw_story(seed)) is None
