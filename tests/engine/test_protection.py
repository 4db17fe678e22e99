"""Safe values, tracking, and inputs that cannot be believed."""

import math

import pytest
from pytest import approx

from loopwright.engine import Reason
from loopwright.errors import InputError
from tests.configs import config, loop, plant, tag
from tests.engine.bench import Bench
from tests.engine.site import Run, Site, wiring

PI = {"kp": 1, "ti": 5}
HEAT_AND_COOL = {"spans": [[50, 0], [50, 100]], "balance_time": 100}


def tracking(**keys):
    values = {"A.pv": 40.0, "A.out": 30.0, "Trip": 0.0, "Safe": 12.0}
    bench = Bench(values, loop={"A": loop(track=tag("Trip"), **keys)})
    bench.scan(3)
    bench.values["Trip"] = 1.0
    return bench


@pytest.mark.parametrize("mode", ["auto", "manual"])
def test_the_track_value_acts_at_once_even_with_a_bad_pv(mode):
    bench = tracking(mode=mode, track_value=tag("Safe"), on_fault=90)
    bench.values["A.pv"] = math.nan
    assert bench.scan() == bench.scan(20) == {"A.out": 12.0}
    assert bench.status().mode == "tracking"
    bench.values |= {"A.pv": 40.0, "Trip": 0.0}
    assert bench.scan() == {"A.out": 12.0}
    assert bench.status().mode == mode


def test_tracking_with_no_value_follows_the_tag_and_writes_nothing():
    bench = tracking()
    bench.values["A.out"] = 7.0
    assert bench.scan(3) == {}
    bench.values["Trip"] = 0.0
    assert bench.scan() == {"A.out": 7.0}


def test_a_loop_that_is_off_does_not_track():
    assert tracking(mode="off", track_value=0).scan(3) == {}


@pytest.mark.parametrize(("last", "mode"), [(1.0, "tracking"), (0.0, "auto")])
def test_a_bad_track_signal_keeps_its_last_state(last, mode):
    bench = tracking(track_value=0)
    bench.values["Trip"] = last
    bench.scan()
    bench.values["Trip"] = math.nan
    bench.scan(3)
    assert (bench.status().mode, bench.status().bad_input) == (mode, Reason.BAD_TRACK)


def test_a_bad_track_value_is_a_fault():
    bench = tracking(track_value=tag("Safe"), on_fault=3, fault_after=1)
    bench.scan()
    bench.values["Safe"] = math.nan
    assert (bench.scan(9), bench.scan(2)) == ({"A.out": 12.0}, {"A.out": 3.0})


def test_an_operator_cannot_set_the_output_of_a_loop_that_tracks():
    bench = tracking(mode="manual", track_value=0)
    bench.scan()
    with pytest.raises(InputError, match="track signal is on"):
        bench.set(out=50)


@pytest.mark.parametrize("keys", [{"on_fault": 50}, {"track": tag("Trip"), "track_value": 50}])
def test_a_safe_value_is_not_softened_by_any_balance(keys):
    split = {"type": "split-range", "inputs": ["M.out"], "params": HEAT_AND_COOL}
    blocks = {"S": split | {"outputs": [tag("Cool"), ""]}}
    loops = {"M": loop("M", out=None, **keys), "I": loop("I", remote_sp="S.out2", sp=80)}
    site = Site(config(loop=loops, block=blocks), M_pv=50, I_pv=80, Cool=60)
    site.run(1)
    site.set("I", mode="cascade")
    site.run(1)
    assert site.plc["Cool"] > 55 and site.status("I").sp > 75
    site.plc.unreadable.add("M.pv")
    site.plc.world.values[site.plc.slots.get("Trip", site.plc.slots["M.pv"])] = 1
    site.run(0.1)
    assert (site.plc["Cool"], site.status("I").sp) == (0, 0)


def test_a_bad_feedforward_stops_control_unless_it_is_to_be_held():
    events = ("100:@FF=nan", "200:x.load=-15", "1400:@FF=30")
    stopped = Run(wiring("bad-feedforward"), 1500, *events)
    assert (stopped["TIC7.mode", 1399], stopped["TIC7.pv", 1399]) == ("fault", approx(45, abs=0.1))
    going_on = Run(wiring("bad-feedforward", TIC7='bad_feedforward = "hold"'), 1500, *events)
    assert going_on["TIC7.pv", 1399] == approx(60, abs=0.01)
    assert going_on.largest_step("TIC7.out", 1390) < 0.01


def test_a_bad_steam_flow_need_not_stop_the_control_of_a_drum():
    run = Run(wiring("drum", LIC='bad_feedforward = "hold"'), 200, "100:@Steam=nan")
    assert set(run["LIC.mode", 5:]) == {"auto"}
    assert run["@FV"] == approx(50)


@pytest.mark.parametrize("key", ["feedforward", "feedback"])
@pytest.mark.parametrize("sample", [3.4e38, 32767, -9999, 900])
def test_one_wild_sample_is_forgotten_at_once(key, sample):
    bench = Bench(
        {"A.pv": 50.0, "A.out": 40.0, "X": 40.0}, loop={"A": loop(params=PI, **{key: tag("X")})}
    )
    bench.scan(3)
    bench.values["X"] = sample
    writes = [bench.scan()["A.out"]]
    for _ in range(20):
        bench.values["X"] = 40.0 if key == "feedforward" else writes[-1]
        writes.append(bench.scan()["A.out"])
    assert writes == approx([40] * 21, abs=3.2 if (key, sample) == ("feedback", 900) else 1e-9)
    assert bench.status().mode == "auto"


def test_a_large_feedforward_is_believed():
    bench = Bench(
        {"A.pv": 50.0, "A.out": 40.0, "X": 5000.0}, loop={"A": loop(feedforward=tag("X"))}
    )
    bench.scan(3)
    bench.values["X"] = 5010.0
    assert bench.scan() == approx({"A.out": 50.0})


def test_a_pv_that_flickers_times_out():
    bench = Bench({"A.out": 40.0}, loop={"A": loop(on_fault=5, fault_after=3)})
    for scan in range(44):
        bench.values["A.pv"] = math.nan if scan % 4 else 45.0
        written = bench.scan()
    assert written == {"A.out": 5.0}


def test_a_block_whose_input_flickers_times_out():
    ratio = {"type": "ratio", "inputs": [tag("In")], "outputs": [tag("V")], "period": 0.1}
    bench = Bench({"V": 40.0}, block={"R": ratio | {"on_fault": 5, "fault_after": 3}})
    for scan in range(44):
        bench.values["In"] = math.nan if scan % 4 else 45.0
        written = bench.scan()
    assert written == {"V": 5.0}


@pytest.mark.parametrize(
    ("pv", "mode"), [(0, "fault"), (901, "auto"), (1100, "auto"), (1102, "fault")]
)
def test_the_plausible_range_lies_around_the_pvs_own(pv, mode):
    bench = Bench({"A.pv": pv}, loop={"A": loop(pv_range=[1000, 1001], sp=1000.5)})
    bench.scan(2)
    assert bench.status().mode == mode


def test_a_master_does_not_follow_an_inner_pv_that_cannot_be_believed():
    loops = {"M": loop("M", out=None), "A": loop(mode="manual", remote_sp="M.out")}
    site = Site(config(loop=loops, plant={"A": plant()}))
    site.run(1)
    site.plc.unreadable, site.plc.show = set(), lambda slots: site.plc.world.values[slots] * 1e30
    site.run(1)
    assert site.status("M").out == approx(50)


def test_a_masters_safe_value_reaches_a_ratio_through_its_flow():
    text = wiring("ratio-start", Master="on_fault = 0").replace("[0, 2]", "[0, 1.2]")
    events = ("5:Air mode=manual out=90", "40:Oxygen.mode=manual", "50:Air.mode=cascade")
    run = Run(text, 60, *events, "55:@pressure=nan")
    assert run["Air.sp", 54] > 1.2 * run["Master.out", 54] + 10
    assert run["Air.sp", 55] == 0


def test_a_master_that_slews_to_its_safe_value_moves_no_valve_away_from_it():
    text = wiring("parallel-valves", PIC="on_fault = 0\nout_slew = 2").replace(
        "[0,50,40]", "[60,10,5]"
    )
    run = Run(text, 60, "1:PIC.mode=auto", "5:@P=nan")
    assert run["b.out", 5:].max() < 15
    assert (run["a.out", 60], run["b.out", 60]) == (10, 0)


def test_a_master_that_needs_all_its_consumers_still_gives_its_safe_value_to_those_that_follow():
    text = wiring("cross-limit", PIC='followers = "all"\non_fault = 10')
    run = Run(text, 30, "10:AIR.mode=auto", "20:@Press=nan")
    assert (run["FUEL.sp", 19], run["FUEL.sp", 20]) == approx((50, 10))


def test_a_slow_loop_sees_a_short_trip_within_a_second():
    slow = loop(period=60, track=tag("Trip"), track_value=0, params={"kp": 1, "ti": 1e6})
    site = Site(config(loop={"A": slow}), A_pv=50, A_out=40)
    assert site.writes("A.out", 65.5).tolist() == [40, 40]  # a look at the tag writes nothing
    site.plc["Trip"] = 1
    site.run(1)
    assert (site.plc["A.out"], site.status("A").mode) == (0, "tracking")
    site.plc["Trip"] = 0
    site.run(1)
    assert (site.plc["A.out"], site.status("A").mode) == (0, "auto")


@pytest.mark.parametrize("dynamics", [{"lag": 8}, {"lead": 4, "lag": 1}, {"dead_time": 5}])
def test_no_dynamics_soften_a_trip_or_carry_it_on(dynamics):
    block = {"type": "lead-lag", "inputs": ["A.out"], "outputs": [tag("V")], "params": dynamics}
    tripped = loop(out=None, track=tag("Trip"), track_value=10)
    site = Site(config(loop={"A": tripped}, block={"B": block}), A_pv=50, V=40)
    site.run(2)
    site.plc["Trip"] = 1
    assert site.writes("V", 1) == approx(10)
    site.plc["Trip"] = 0
    assert site.writes("V", 10) == approx(10)
