"""Too many sections are refused before they are parsed, and just enough are loaded."""

import tomllib

import pytest

from loopwright.config import document, load_config, loop_list
from loopwright.config.loader import load_service
from loopwright.errors import InputError
from loopwright.records import workbook
from tests.config.test_many_loops import save

MOST = 6
TOP = """
[service]
state_dir = "kept"
[plc.plc]
url = "opc.tcp://127.0.0.1:4840"
security = "none"
[defaults]
period = 1
action = "reverse"
pv = "plc:s={name}.PV"
out = "plc:s={name}.OUT"
params = { kp = 1 }
description = '''
[loop.in_a_string]
'''
"""
LAYOUTS = [
    ["plant.toml"],
    ["loops.csv"],
    ["loops.xlsx"],
    ["a.toml", "b.toml"],
    ["plant.toml", "loops.csv", "loops.xlsx"],
]


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.setattr(document, "MOST_SECTIONS", MOST)

    def site(files, count):
        """A config with `count` loops, dealt out to the files."""
        path = tmp_path / "plant.toml"
        path.write_text(f"include = {[name for name in files if name != path.name]}\n{TOP}")
        for first, file in enumerate(tmp_path / name for name in files):
            names = [f"L{number}" for number in range(first, count, len(files))]
            if file.suffix == ".toml":
                with file.open("a") as stream:
                    stream.writelines(f"[loop.{n}]\n[loop.{n}.params]\nti = 5\n" for n in names)
            else:
                save(file, [["Area 7"], ["name", "ti"], [], *([name, 5] for name in names)])
        return path

    return site


@pytest.mark.parametrize("files", LAYOUTS, ids="+".join)
def test_a_config_at_the_limit_is_loaded(files, site):
    assert len(load_config(site(files, MOST)).loops) == MOST


@pytest.mark.parametrize("files", LAYOUTS, ids="+".join)
def test_one_loop_too_many_is_refused_before_any_is_parsed(files, site, monkeypatch):
    loads = tomllib.loads
    parsed = []
    monkeypatch.setattr(tomllib, "loads", lambda text: parsed.append(text) or loads(text))
    monkeypatch.setattr(loop_list, "_section", lambda *_: pytest.fail("a row was parsed"))
    with pytest.raises(InputError, match="more than 6 sections"):
        load_config(site(files, MOST + 1))
    assert "[loop.L" not in "".join(parsed)


@pytest.mark.parametrize("files", LAYOUTS, ids="+".join)
def test_too_many_loops_do_not_cut_an_operator_off(files, site):
    assert load_service(site(files, MOST + 1)).state_dir.name == "kept"


def test_a_workbook_far_past_the_limit_is_not_loaded(site, monkeypatch):
    monkeypatch.setattr(workbook, "_choose", lambda *_: pytest.fail("a sheet was loaded"))
    with pytest.raises(InputError, match="more than 6 sections"):
        load_config(site(["loops.xlsx"], 1100))


def test_an_operator_can_reach_the_service_while_the_config_is_not_even_toml(site):
    path = site([], 0)
    path.write_text(TOP + "[loop.A\n")
    assert load_service(path).state_dir.name == "kept"


@pytest.mark.parametrize("line", ["L{} = {{ never parsed", "L{}.sp = 1"])
def test_loops_without_headers_are_counted_too(site, line):
    path = site([], 0)
    path.write_text(TOP + "[loop]\n" + "\n".join(map(line.format, range(MOST + 1))))
    with pytest.raises(InputError, match="more than 6 sections"):
        load_config(path)


def test_a_name_that_is_too_long_is_not_quoted_in_full(site):
    path = site([], 0)
    path.write_text(f"{TOP}[loop.{'x' * 5000}]")
    with pytest.raises(InputError, match=r"loop\.x{200}: a name has 1 to 200"):
        load_config(path)


def test_an_endless_chain_of_includes_gets_a_message(tmp_path):
    for number in range(1000):
        (tmp_path / f"{number}.toml").write_text(f"include = '{number + 1}.toml'")
    with pytest.raises(InputError, match="nested too deeply"):
        load_config(tmp_path / "0.toml")
