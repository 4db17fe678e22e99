"""The example's files, and its plant in a registry of its own, which no other test sees."""

import runpy
from functools import cache
from types import SimpleNamespace

from loopwright.config import load_config, parse_config
from loopwright.sdk.registry import Registry
from tests.needs import ROOT

FOLDER = ROOT / "examples/tennessee-eastman"
HOUR = 3600
FLOWS = ("a_feed", "d_feed", "e_feed", "ac_feed", "purge", "separator_flow", "product_flow")


@cache
def registry():
    plugin = runpy.run_path(FOLDER / "loopwright_tennessee_eastman.py")
    plugins = Registry.from_entry_points()
    if "tennessee-eastman" not in plugins.offers("plants"):  # a user may have installed it
        plugins.add(SimpleNamespace(loopwright_plants=plugin["loopwright_plants"]), "example")
    return plugins


def load(path=FOLDER / "ricker.toml"):
    return load_config(path, registry())


def with_seed(seed):
    strategy = (FOLDER / "ricker.toml").read_text("utf-8").replace('include = ["plant.toml"]', "")
    plant = (FOLDER / "plant.toml").read_text("utf-8").replace("seed = 1,", f"seed = {seed},")
    config = parse_config(strategy + plant, FOLDER, registry())
    assert config.plants["te"].params.seed == seed
    return config
