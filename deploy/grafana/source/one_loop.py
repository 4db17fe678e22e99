"""One loop: its trend, its health and its tuning."""

from panels import PER_HOUR, STEPPED, Json, dashboard, figure, marker, timeline, trend, variable
from queries import INSTANCE, RELOADS, Loops, in_charge, of


def _health(loop: Loops) -> list[Json]:
    def measure(title: str, text: str, unit: str, name: str, red_from: float | None = None) -> Json:
        expr = loop.or_else(loop.now(name), -1)
        words = {-1: "cannot tell"} | ({0: "no", 1: "yes"} if unit == "bool" else {})
        return figure(title, text, unit, expr, words=words, red_from=red_from, width=3)

    cycle = f"{loop.now('oscillation_period_seconds')} or {loop.now('oscillating')}"
    return [
        figure(
            "Verdict",
            "The gravest finding of loop health.",
            "none",
            loop.verdict,
            legend="{{verdict}}",
            width=6,
        ),
        figure(
            "Oscillation",
            "The period of a regular cycle in the error.",
            "s",
            loop.or_else(cycle, -1),
            words={-1: "cannot tell", 0: "none"},
            red_from=1e-6,
            width=3,
        ),
        measure("Stiction", "Whether the valve sticks.", "bool", "stiction", red_from=1),
        measure("Frozen", "Whether the PV has stopped changing.", "bool", "frozen", red_from=1),
        measure(
            "Saturation",
            "Time at an output limit.",
            "percentunit",
            "saturation_ratio",
            red_from=0.1,
        ),
        measure(
            "Harris index",
            "1 is minimum variance. Without dead_time, a lower bound.",
            "none",
            "harris_index",
        ),
        measure("Noise", "Its standard deviation, in PV units.", "none", "noise"),
    ]


def one_loop() -> Json:
    loop = Loops(('loop="$loop"',))
    rms = f"sqrt({loop.in_control('squared_error')})"
    role = f"{of('service_info')} and on (instance) {of('loop_info', *loop.matchers)}"
    about = "{{loop}}, {{type}}: {{description}} (PV {{unit}}, output {{out_unit}})"
    panels = [
        figure(
            "Loop",
            "What the config says.",
            "none",
            loop.now("info", by="type, description, unit, out_unit"),
            legend=about,
            width=16,
        ),
        figure(
            "Run by",
            "Each service that has this loop.",
            "none",
            role,
            legend="{{instance}} {{role}} {{shard}}",
            width=8,
        ),
        *_health(loop),
        trend(
            "PV and SP",
            "In PV units, sampled by each scrape; the console has every scan. A gap is a bad PV.",
            "none",
            {"PV": loop.now("pv"), "SP": loop.now("sp")},
            24,
        ),
        trend("Output", "In output units.", "none", {"output": loop.now("out")}, 24),
        timeline("Mode", "The actual mode.", "{{mode}}", loop.now("mode", by="mode", test=" == 1")),
        timeline("Health", "The verdict of loop health.", "{{verdict}}", loop.verdict),
        trend(
            "Error",
            "In PV units, over every scan in auto or cascade.",
            "none",
            {
                "mean": loop.or_else(loop.in_control("absolute_error"), 0),
                "RMS": loop.or_else(rms, 0),
            },
            8,
        ),
        trend(
            "Strokes",
            "The output's travel in full ranges, which wears a valve.",
            PER_HOUR,
            {"strokes": loop.travel},
            8,
        ),
        trend(
            "Reversals",
            "How often the output turns.",
            PER_HOUR,
            {"reversals": f"3600 * {loop.rate('out_reversals')}"},
            8,
        ),
        trend(
            "Tuning",
            "Each parameter is in its own unit. `loopwright audit` says who changed it.",
            "none",
            {"{{param}}": loop.now("param", by="param")},
            8,
            **STEPPED,
        ),
        trend(
            "Alarms and override",
            "1 while an alarm is active, or while another loop or block has the output.",
            "bool_on_off",
            {"{{alarm}}": loop.now("alarm", by="alarm"), "overridden": loop.now("overridden")},
            8,
            **STEPPED,
        ),
        trend(
            "Faults",
            "Entries into fault mode, and writes that the PLC did not accept.",
            "cpm",
            {
                name.replace("_", " "): f"60 * {loop.rate(name)}"
                for name in ("faults", "failed_writes")
            },
            8,
        ),
    ]
    param = of("loop_param", *loop.matchers)
    retuned = marker("Retuned", "orange", f"{in_charge(f'changes({param}[1m])')} > 0", "{{param}}")
    chooser = variable("loop", f"label_values({of('loop_info')}, loop)")
    return dashboard("loop", "One loop.", panels, [INSTANCE, chooser], [retuned, RELOADS])
