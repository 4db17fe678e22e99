"""Seeded strategies and events, judged at the PLC's tags."""

import pytest

from tests.strategies.judge import judge
from tests.strategies.player import play
from tests.strategies.report import describe
from tests.strategies.stories import draw_story

SEEDS = 300
BATCH = 25
BATCHES = [range(first, first + BATCH) for first in range(0, SEEDS, BATCH)]

# Stories with a coincidence that the first seeds lack, such as a hand-over behind a slow block.
RARE = """
    325 2089 2108 2579 3421 3492 3555 3564 3799 4519 4826 5768 6457 6712 7911 10125 11153
    12225 16476 17708 20679 20865 21261 26379 27335 27674 28853 32544 35041 36562 43012
    44100 53738 56540 2000103 2002280 2003052 2004181 2006088 2006424 2007195 2008724
    2008959 3003107 3006036 3007333
    3007361 3007871 4006407 4006506
"""


@pytest.mark.parametrize(
    "seeds", [*BATCHES, list(map(int, RARE.split()))], ids=lambda seeds: f"from {seeds[0]}"
)
def test_wired_strategies_keep_every_rule(seeds):
    reports = []
    for seed in seeds:
        story = draw_story(seed)
        record = play(story)
        if breaches := judge(story, record):
            reports.append(describe(story, record, breaches))
    assert not reports, "\n\n".join(reports)
