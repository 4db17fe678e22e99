"""Configs of about `count` loops and blocks, as tables of sections. Each stretches one thing."""

from collections.abc import Iterable
from typing import Any

from tests.configs import handshake, loop, plant, tag

Section = dict[str, Any]
Site = dict[str, dict[str, Section]]


def numbered(prefix: str, count: int) -> list[str]:
    return [f"{prefix}{i}" for i in range(count)]


def plcs(names: Iterable[str]) -> dict[str, Section]:
    return {name: {"url": f"opc.tcp://{name}.invalid:4840", "security": "none"} for name in names}


def master(name: str, **keys: Any) -> Section:
    return loop(name, out=None, **keys)


def inner(name: str, source: str, **keys: Any) -> Section:
    return loop(name, remote_sp=f"{source}.out", mode="cascade", **keys)


def on_its_own_plc(name: str) -> Section:
    return {"pv": tag("pv", name), "out": tag("out", name)}


def block(kind: str, inputs: list[str], **params: Any) -> Section:
    return {"type": kind, "inputs": inputs, "params": params}


def with_valve(name: str, section: Section) -> Section:
    return section | {"outputs": [tag(f"{name}.out")]}


def plain_loops(count: int) -> Site:
    return {"loop": {name: loop(name) for name in numbered("FIC", count)}}


def retuned_loops(count: int) -> Site:
    return {"loop": {name: loop(name, params={"kp": 2.0}) for name in numbered("FIC", count)}}


def cascades(count: int) -> Site:
    masters = {name: master(name) for name in numbered("TIC", count // 2)}
    return {"loop": masters | {f"F{name}": inner(f"F{name}", name) for name in masters}}


def chain_of_blocks(count: int) -> Site:
    """A master's command passes through every block in turn."""
    names = numbered("B", count)
    sources = dict(zip(names, ["TIC", *names], strict=False))
    blocks = {name: block("ratio", [f"{source}.out"]) for name, source in sources.items()}
    blocks[names[-1]] = with_valve("valve", blocks[names[-1]])
    return {"loop": {"TIC": master("TIC")}, "block": blocks}


def chain_of_loops(count: int) -> Site:
    names = numbered("TIC", count)
    sources = dict(zip(names[1:], names, strict=False))
    loops = {name: inner(name, source, out=None) for name, source in sources.items()}
    loops[names[-1]]["out"] = tag("valve")
    return {"loop": {names[0]: master(names[0])} | loops}


def chain_of_ratios(count: int) -> Site:
    """Each trimmed ratio measures the one before, and so can start only after it."""
    loops, blocks, flow = {}, {}, tag("flow")
    for name in numbered("AIC", count // 2):
        loops[name] = master(name)
        blocks[f"R{name}"] = with_valve(name, block("ratio", [flow, f"{name}.out"]))
        flow = f"R{name}.out"
    return {"loop": loops, "block": blocks}


def chain_of_selectors(count: int) -> Site:
    """Each has a measured limit, and a loop of its own with a safe value."""
    loops, blocks, above = {}, {}, tag("demand")
    for name in numbered("PIC", count // 2):
        loops[name] = master(name, on_fault=0)
        inputs = [above, f"{name}.out", tag(f"{name}.limit")]
        blocks[f"S{name}"] = block("selector", inputs, select="low")
        above = f"S{name}.out"
    last = list(blocks)[-1]
    return {"loop": loops, "block": blocks | {last: with_valve("valve", blocks[last])}}


def fan_out(count: int) -> Site:
    followers = {name: inner(name, "PIC") for name in numbered("FIC", count)}
    return {"loop": {"PIC": master("PIC")} | followers}


def fan_out_among_cascades(count: int) -> Site:
    return {"loop": fan_out(count // 2)["loop"] | cascades(count // 2)["loop"]}


def fan_out_over_plcs(count: int) -> Site:
    names = numbered("unit", count)
    followers = {name: inner(name, "PIC", **on_its_own_plc(name)) for name in names}
    return {"plc": plcs(names), "loop": {"PIC": master("PIC")} | followers}


def selectors(count: int) -> Site:
    loops, blocks = {}, {}
    for name in numbered("S", count // 3):
        rivals = [f"F{name}", f"P{name}"]
        loops |= {rival: master(rival) for rival in rivals}
        inputs = [f"{rival}.out" for rival in rivals]
        blocks[name] = with_valve(name, block("selector", inputs, select="low"))
    return {"loop": loops, "block": blocks}


def many_periods(count: int) -> Site:
    names = numbered("FIC", count)
    return {"loop": {name: loop(name, period=1 + i / 1000) for i, name in enumerate(names)}}


def many_plcs(count: int) -> Site:
    names = numbered("unit", count)
    return {"plc": plcs(names), "loop": {n: loop(n, **on_its_own_plc(n)) for n in names}}


def many_handshakes(count: int) -> Site:
    names = numbered("FIC", count)
    return {
        "loop": {name: loop(name, handshake=name) for name in names},
        "handshake": {name: handshake(name) for name in names},
    }


def many_plants(count: int) -> Site:
    return plain_loops(count) | {"plant": {name: plant(name) for name in numbered("FIC", count)}}


def many_templates(count: int) -> Site:
    names = numbered("FIC", count)
    return {
        "template": {f"for-{name}": loop("{name}") for name in names},
        "loop": {name: {"template": f"for-{name}"} for name in names},
    }


def spoiled(site: Site, **keys: str) -> Site:
    """Every loop gets these keys, with its own name in place of `{name}`."""
    for name, section in site["loop"].items():
        section |= {key: value.format(name=name) for key, value in keys.items()}
    return site


def missing_loops(count: int) -> Site:
    return spoiled(plain_loops(count), remote_sp="X{name}.out")


def missing_handshakes(count: int) -> Site:
    return spoiled(many_handshakes(count), handshake="X{name}")


def missing_templates(count: int) -> Site:
    return spoiled(many_templates(count), template="X{name}")


def missing_plcs(count: int) -> Site:
    return spoiled(many_plcs(count), pv=tag("pv", "X{name}"))


def unknown_types(count: int) -> Site:
    return spoiled(plain_loops(count), type="pid-{name}")


def unknown_keys(count: int) -> Site:
    return spoiled(plain_loops(count), perod="1")


def small_circles(count: int) -> Site:
    return spoiled(plain_loops(count), remote_sp="{name}.out")


def one_long_circle(count: int) -> Site:
    site = chain_of_loops(count)
    first, *_, last = site["loop"]
    site["loop"][first]["remote_sp"] = f"{last}.out"
    return site


def two_writers(count: int) -> Site:
    return spoiled(plain_loops(count), out=tag("valve"))


VALID = (
    plain_loops,
    cascades,
    selectors,
    chain_of_blocks,
    chain_of_loops,
    chain_of_ratios,
    chain_of_selectors,
    fan_out,
    fan_out_among_cascades,
    fan_out_over_plcs,
    many_periods,
    many_plcs,
    many_handshakes,
    many_plants,
    many_templates,
)
WRONG = {
    missing_loops: "there is no loop or block",
    missing_handshakes: "there is no [handshake.",
    missing_templates: "there is no [template.",
    missing_plcs: "there is no [plc.",
    unknown_types: "is not among the installed",
    unknown_keys: "unknown key",
    small_circles: "has a cycle",
    one_long_circle: "has a cycle",
    two_writers: "A tag has one writer",
}
"""Each with what its refusal must say."""
