import re
import runpy

from loopwright.sdk.registry import KINDS
from loopwright.sdk.testing import check_block, check_controller
from tests.needs import ROOT

GUIDE = (ROOT / "docs/plugins.md").read_text(encoding="utf-8")


def test_the_guides_code_runs_and_its_plugins_conform(tmp_path):
    (script := tmp_path / "guide.py").write_text(
        "".join(re.findall(r"(?s)```python(.*?)```", GUIDE))
    )
    names = runpy.run_path(script)
    assert [law.name for law in names["loopwright_blocks"]()] == ["my-pi"]
    check_block(names["Gain"])


def test_the_guide_names_every_hook():
    assert [kind for kind in KINDS if f"`loopwright_{kind}`" not in GUIDE] == []


def test_the_example_plugin_conforms():
    names = runpy.run_path(ROOT / "examples/plugin/loopwright_error_squared.py")
    (law,) = names["loopwright_blocks"]()
    check_controller(law)
