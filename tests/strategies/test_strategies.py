"""Seeded strategies and events, judged at the PLC's tags."""

import pytest

from tests.strategies.judge import judge
from tests.strategies.player import play
from tests.strategies.report import describe
from tests.strategies.stories import draw_story

SEEDS = 300
BATCH = 25


@pytest.mark.parametrize("first", range(0, SEEDS, BATCH))
def test_wired_strategies_keep_every_rule(first):
    reports = []
    for seed in range(first, first + BATCH):
        story = draw_story(seed)
        record = play(story)
        if breaches := judge(story, record):
            reports.append(describe(story, record, breaches))
    assert not reports, "\n\n".join(reports)
