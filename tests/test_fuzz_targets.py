"""The fuzzers run outside CI. Their seeds run here, so that the targets keep working."""

import importlib

import pytest

from tests.benchmarks.fuzz import TARGETS


@pytest.mark.parametrize("name", TARGETS)
def test_each_seed_passes_its_checks(name):
    target = importlib.import_module(f"tests.benchmarks.fuzz.{name}")
    assert target.SEEDS
    for seed in target.SEEDS:
        target.check(seed)
