"""The soak's config: single loops and wired strategies on two PLCs."""

from dataclasses import dataclass, field
from itertools import cycle

from loopwright.config.tags import Tag
from tests.benchmarks.soak.bounds import (
    LIMITS,
    RESET_TIMES,
    SET_POINTS,
    SLOW_RESET_TIMES,
    Output,
    Term,
)
from tests.benchmarks.soak.plugin import CALM_PV, Unruly
from tests.configs import toml

PLCS, PERIODS, SLOW_PERIOD = ("east", "west"), (0.1, 0.25), 0.5
STARTS = (LIMITS[0] + 1, 50, LIMITS[1] - 1)
SAFE, SLEW, LINK_TIMEOUT = 35, 20, 2.0
LOOPS_IN = {
    **dict.fromkeys(("plain", "float", "integer", "slew"), 1),
    **dict.fromkeys(("cascade", "two-period cascade", "selector", "two-period selector"), 2),
    "ratio": 2,
    "characteriser": 2,
    "split-range": 3,
}
"""The kinds of strategy, with the number of loops in each."""

FEWEST_LOOPS = sum(LOOPS_IN.values()) + 1
UNRULY = "U"
"""The loop of the plugin that misbehaves. It has no plant, and no operator touches it."""

BLOCKS = {
    "ratio": ({"ratio": 0.8, "bias": 10}, 0.8),
    "characteriser": ({"points": [[30, 30], [50, 45], [70, 70]]}, 1.25),
    "split-range": ({"spans": [[30, 50], [50, 70]], "travel": [LIMITS, LIMITS]}, 2),
}
"""What may stand between a slow master and its inner loops: its parameters and steepest slope."""

HANDSHAKE_KEYS = ("request", "active", "heartbeat", "owner", "grant", "granted_to", "plc_heartbeat")
FALLBACKS = (
    {"fallback": SAFE, "auto_regrant": True},
    {"fallback": "hold", "timeout": 8},  # outlasts most faults, and a restart of the service
    {"fallback": "local"},
)


@dataclass(frozen=True)
class Place:
    """Where a strategy's valves are, how often they are written, and under which handshake."""

    plc: str
    period: float
    handshake: str | None
    start: float = 50.0
    """Where its valves and PVs rest at first."""

    def tag(self, owner, suffix):
        return f"{self.plc}:nsu=urn:soak;s={owner}.{suffix}"


@dataclass
class Site:
    loops: dict = field(default_factory=dict)
    blocks: dict = field(default_factory=dict)
    plants: dict = field(default_factory=dict)
    handshakes: dict = field(default_factory=dict)
    types: dict = field(default_factory=dict)
    plcs: dict = field(default_factory=dict)
    outputs: dict = field(default_factory=dict)
    orders: dict = field(default_factory=dict)
    """For each loop, the modes and keys that an operator may set."""

    inner_loops: dict = field(default_factory=dict)
    """Of each master."""

    absent: str | None = None
    """A loop that is left out of the config for now."""

    assesses_health: bool = True

    @classmethod
    def of(cls, loops, ports, random):
        """A third of the strategies have no handshake, a third their own, and a third share one."""
        site, urls = cls(), [f"opc.tcp://127.0.0.1:{port}" for port in ports]
        for plc, url in zip(PLCS, (urls[0], urls[1:]), strict=True):
            site.plcs[plc] = {"url": url, "security": "none", "timeout": LINK_TIMEOUT}
        site._add_unruly(Place(PLCS[0], PERIODS[0], None))
        # The first has no handshake, so that there is always a loop for a reload to remove.
        first, *others = LOOPS_IN
        for n, kind in enumerate(cycle([first, *random.sample(others, len(others))])):
            if (missing := loops - len(site.loops)) <= 0:
                break
            handshake = (None, f"H{n}", f"G{n % 4}-{n // 48}")[n % 3]
            place = Place(PLCS[n % 2], PERIODS[n // 2 % 2], handshake, random.choice(STARTS))
            site._add(f"L{n}", kind if missing >= LOOPS_IN[kind] else "plain", place)
        return site

    def text(self):
        initial = {self.loops[UNRULY]["pv"]: CALM_PV}
        return toml(
            plc=self.plcs,
            service={"listen": "127.0.0.1:0"},
            health={"enabled": self.assesses_health},
            soft_plc={"types": self.types, "cycle": 0.05, "initial": initial},
            loop={name: keys for name, keys in self.loops.items() if name != self.absent},
            block=self.blocks,
            plant=self.plants,
            handshake=self.handshakes,
        )

    def _add(self, name, kind, place):
        if (guard := place.handshake) and guard not in self.handshakes:
            fallback = FALLBACKS[len(self.handshakes) % len(FALLBACKS)]
            self.handshakes[guard] = {k: place.tag(guard, k) for k in HANDSHAKE_KEYS} | fallback
        if kind in BLOCKS:
            self._add_slow_master(name, kind, place)
        elif kind.endswith("selector"):
            self._add_selector(name, place, place.period if kind == "selector" else SLOW_PERIOD)
        elif kind.endswith("cascade"):
            other_period = sum(PERIODS) - place.period
            self._add_cascade(name, place, place.period if kind == "cascade" else other_period)
        else:
            self._add_single(name, kind, place)

    def _add_unruly(self, place):
        loop = self._loop(UNRULY, place, place.period)
        loop |= {"type": Unruly.name, "out": place.tag(UNRULY, "out"), "sp": CALM_PV}
        del self.orders[UNRULY]

    def _add_single(self, name, kind, place):
        loop, output = self._loop_with_valve(name, place)
        self.orders[name] += ["off", "out"]
        if kind == "float":
            self.types[loop["out"]] = self.types[loop["pv"]] = "Float"
            loop |= {"on_fault": SAFE, "fault_after": 1}
            output.on_fault = SAFE
        elif kind == "integer":
            self.types[loop["out"]], output.quantum = "Int16", 1
        elif kind == "slew":
            loop["out_slew"] = output.slew = SLEW

    def _add_selector(self, name, place, second_period):
        second, valve = f"{name}b", place.tag(name, "out")
        loops = [self._loop(name, place, place.period), self._loop(second, place, second_period)]
        if second_period == SLOW_PERIOD:
            loops[1]["params"]["ti"] = SLOW_RESET_TIMES[0]
        self._plant(name, place, [valve], 3)
        self._plant(second, place, [valve], 2)
        self._output(name, place, loops)
        self.blocks[f"{name}low"] = {
            "type": "selector",
            "inputs": [f"{name}.out", f"{second}.out"],
            "outputs": [valve],
            "params": {"select": "low"},
            "handshake": place.handshake,
        }

    def _add_cascade(self, name, place, master_period):
        master = f"{name}m"
        self._loop(master, place, master_period)
        self._wire(master, place, {name: f"{master}.out"}, slope=1)

    def _add_slow_master(self, name, kind, place):
        master, block, (params, slope) = f"{name}m", f"{name}via", BLOCKS[kind]
        self._loop(master, place, SLOW_PERIOD)["params"]["ti"] = SLOW_RESET_TIMES[0]
        self.blocks[block] = {"type": kind, "inputs": [f"{master}.out"], "params": params}
        wires = {name: f"{block}.out"}
        if kind == "split-range":
            wires = {name: f"{block}.out1", f"{name}b": f"{block}.out2"}
        self._wire(master, place, wires, slope)

    def _wire(self, master, place, wires, slope):
        """Give a master its inner loops. They have b = 1, so that its bumps reach their valves."""
        for name, wire in wires.items():
            loop, output = self._loop_with_valve(name, place)
            loop |= {"remote_sp": wire, "mode": "cascade"}
            loop["params"]["b"] = 1
            output.terms.append(Term.of(self.loops[master], place.period).as_master(slope))
            self.orders[name] = ["cascade", "cascade", "cascade", "auto", "manual", "out", "kp"]
        self._plant(master, place, [self.loops[name]["pv"] for name in wires], 5)
        self.inner_loops[master] = list(wires)

    def _loop_with_valve(self, name, place):
        loop = self._loop(name, place, place.period)
        loop |= {"out": place.tag(name, "out"), "handshake": place.handshake}
        self._plant(name, place, [loop["out"]], 3)
        return loop, self._output(name, place, [loop])

    def _loop(self, name, place, period):
        """With b = 0 a step of the set point moves no valve, so that any step is suspect."""
        self.orders[name] = ["auto", "auto", "manual", "sp", "sp", "kp"]
        self.loops[name] = {
            "period": period,
            "pv": place.tag(name, "pv"),
            "sp": SET_POINTS[place.start > 50],
            "out_range": LIMITS,
            "action": "reverse",
            "mode": "auto",
            "params": {"kp": 1, "ti": RESET_TIMES[0], "b": 0},
        }
        return self.loops[name]

    def _output(self, name, place, loops):
        tag, terms = Tag.parse(place.tag(name, "out")), [Term.of(x, place.period) for x in loops]
        self.outputs[tag] = Output(tag, name, terms, place.handshake)
        return self.outputs[tag]

    def _plant(self, loop, place, inputs, lag):
        """The loop's PV lags behind the mean of the inputs."""
        row = ", ".join([f"{1 / len(inputs)}/({lag}*s+1)"] * len(inputs))
        params = {"model": row, "initial_inputs": [place.start], "initial_outputs": [place.start]}
        self.plants[loop] = {
            "inputs": inputs,
            "outputs": [self.loops[loop]["pv"]],
            "params": params,
        }
