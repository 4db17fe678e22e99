"""Seeded strategies and events, judged at the PLC's tags."""

import pytest

from tests.strategies.judge import judge
from tests.strategies.player import play
from tests.strategies.report import describe
from tests.strategies.stories import draw_story

SEEDS = 300
BATCH = 25
BATCHES = [range(first, first + BATCH) for first in range(0, SEEDS, BATCH)]

RARE = [
    325,
    2089,
    2108,
    2579,
    3421,
    3492,
    3555,
    3564,
    3799,
    4519,
    5768,
    6457,
    6712,
    2002280,
    2004181,
]
"""Stories with a coincidence that the first seeds lack, such as a hand-over behind a slow block."""


@pytest.mark.parametrize("seeds", [*BATCHES, RARE], ids=lambda seeds: f"from {seeds[0]}")
def test_wired_strategies_keep_every_rule(seeds):
    reports = []
    for seed in seeds:
        story = draw_story(seed)
        record = play(story)
        if breaches := judge(story, record):
            reports.append(describe(story, record, breaches))
    assert not reports, "\n\n".join(reports)
