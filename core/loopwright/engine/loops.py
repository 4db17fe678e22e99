"""One scan of a bank of loops."""

from collections.abc import Sequence

import numpy as np

from loopwright.config.nodes import Loop
from loopwright.engine.codes import CLOSED, OURS, Mode, Reason
from loopwright.engine.decision import Decision
from loopwright.engine.fields import Facts
from loopwright.engine.law import Law
from loopwright.engine.loop_inputs import LoopInputs
from loopwright.engine.loop_outputs import LoopOutputs
from loopwright.engine.modes import Output
from loopwright.engine.orders import Orders
from loopwright.engine.set_points import SetPoints
from loopwright.engine.stage import SafeValues, Stage, Tick
from loopwright.engine.state import LoopState
from loopwright.engine.steady import Steady
from loopwright.engine.upstream import Upstream
from loopwright.engine.wires import Wires
from loopwright.models import Array, Mask


class LoopScan(Stage):
    """Between its own scans a loop tracks and obeys an operator, but its law stands still."""

    state: LoopState

    def __init__(self, nodes: Sequence[Loop], wires: Wires, patience: float) -> None:
        super().__init__(nodes, wires)
        self.state = state = LoopState.blank(len(nodes))
        state.target[:] = [Mode[node.section.mode.upper()] for node in nodes]
        self.inputs = inputs = LoopInputs(nodes, wires, patience, state)
        self.set_points = SetPoints(nodes, wires, inputs, state)
        self.law = Law(nodes, inputs, state)
        self.outputs = LoopOutputs(nodes, wires, inputs, state)
        self.orders = Orders.blank(len(nodes))
        self._safe_values = SafeValues(nodes)
        self._upstream = Upstream(nodes, wires, inputs, self.set_points, state, self.slots[0])
        self._any_master = bool(inputs.has_master.any())

        parts = (inputs, self.set_points, self.law, self.outputs)
        self.states = (state, self.orders, *(each for part in parts for each in part.states))
        self._facts = Facts()
        self.steady: Steady | None = None

    def back(self, tick: Tick) -> None:
        self.outputs.look_downstream()
        if self._any_master:
            missed = np.abs(self.outputs.applied() - self.law.memory.wanted)
            self._upstream.answer(has_its_way=missed <= self.outputs.rounding)

    def step(self, tick: Tick) -> None:
        state, law, outputs = self.state, self.law, self.outputs
        self.inputs.read(tick.dt)
        applied = outputs.applied()
        self.set_points.step(tick.dt)
        if tick.law_dt:
            law.step(applied, tick.law_dt)

        if self.steady and self.inputs.are_unchanged and self.steady.lasts(state, applied):
            self._go_on(self.steady, applied, tick)
            return

        self.orders.settle(state, tick.dt)
        rule = self._decide(tick)
        is_new_mode = rule.reason != state.reason
        held = outputs.held(rule, applied)
        is_rebased = outputs.is_rebased(held)
        self.set_points.begin(taking_control=rule.uses_law & ~state.controlling)
        self._note_restarts(rule, is_new_mode, is_rebased)
        started = self._start_laws(rule, applied, held, tick)

        is_safe = self._time_faults(rule, has_run=rule.uses_law & ~started, tick=tick)
        wanted = np.where(is_safe, self._safe_values.value, self._chosen(rule, held, tick))
        state.out[:] = np.where(
            rule.has(Output.NOTHING), held, outputs.limited(wanted, held, tick.dt)
        )
        state.reason[:], state.controlling[:] = rule.reason, rule.uses_law

        forced = is_safe | rule.has(Output.TRACK_VALUE)
        jumped = outputs.publish(
            rule, forced, self.orders.stands, started | is_new_mode, is_rebased
        )
        self.steady = Steady.of(rule, state, jumped | self._has_plans(rule, is_safe))

    def _go_on(self, steady: Steady, applied: Array, tick: Tick) -> None:
        """What the rest of `step` comes to while nothing happens."""
        state = self.state
        wanted = self.law.memory.wanted if tick.law_dt else state.out
        if len(steady.without_law):
            state.out[steady.following] = applied[steady.following]
            wanted = wanted.copy()
            wanted[steady.without_law] = state.out[steady.without_law]
            state.fault_time[steady.faulted] += tick.dt
        state.out[:] = self.outputs.limited(wanted, state.out, tick.dt)
        if len(steady.silent):
            state.out[steady.silent] = applied[steady.silent]
        self.outputs.publish_values(steady.silent)

    def _has_plans(self, rule: Decision, is_safe: Mask) -> Mask:
        """Where a later scan has something to start, to time or to finish."""
        state, memory, safe_value = self.state, self.law.memory, self._safe_values.value
        has_plans = rule.uses_law & (memory.must_start | (state.fault_time > 0))
        has_plans |= memory.is_cold & self.inputs.law_can_run
        is_at_rest = is_safe & (state.out == safe_value) & rule.is_followed
        has_plans |= rule.runs_fault_timer & np.isfinite(safe_value) & ~is_at_rest
        return np.asarray(has_plans | self.orders.are_new | state.sp_unset)

    def _decide(self, tick: Tick) -> Decision:
        state, trouble = self.state, self.inputs.trouble
        if np.count_nonzero(state.law_failed):
            allows_control = (trouble == Reason.NONE.value) | (trouble == Reason.WAITING.value)
            trouble = np.where(state.law_failed & allows_control, Reason.BAD_LAW.value, trouble)
        ordered = self.orders.are_new
        self.wants_scan |= bool(np.count_nonzero(ordered))
        if not tick.dt:
            ordered &= ~self.outputs.has_tag  # only its own scan can write that tag

        columns = state.path, state.target, state.track, state.test, trouble, ordered
        if self._facts.has_changed(*columns):
            self._rule = Decision(state, trouble, ordered)
        return self._rule

    def _note_restarts(self, rule: Decision, is_new_mode: Mask, is_rebased: Mask) -> None:
        memory, inputs = self.law.memory, self.inputs
        memory.must_start |= ~(rule.uses_law & rule.is_followed) | is_new_mode | inputs.jumped
        memory.is_cold |= ~inputs.law_can_run | inputs.pv.jumped | np.isnan(self.state.out)
        memory.is_cold |= is_rebased & ~self.outputs.has_tag  # the plant has seen no such move
        memory.was_open |= ~CLOSED.has(self.state.target)
        self.law.balance.drop(~rule.uses_law)

    def _start_laws(self, rule: Decision, applied: Array, held: Array, tick: Tick) -> Mask:
        """A law starts in its own scan, from where the output is. Returns those that did."""
        memory = self.law.memory
        if not tick.law_dt:
            np.copyto(memory.wanted, held, where=memory.must_start)
            return np.zeros_like(rule.uses_law)
        starting = rule.uses_law & memory.must_start
        self.law.start(starting, at=self.outputs.starting_point(rule, applied, held))
        return starting

    def _time_faults(self, rule: Decision, has_run: Mask, tick: Tick) -> Mask:
        """Returns where on_fault applies.

        A start is not yet control, so it stops no timer: a PV that flickers must still time out.
        """
        state = self.state
        state.fault_time += tick.dt * rule.runs_fault_timer
        needs_no_law = ~(CLOSED.has(state.target) & rule.has(Output.HOLD) | rule.uses_law)
        is_over = needs_no_law & ~rule.runs_fault_timer & OURS.has(state.path)
        state.fault_time[is_over | has_run & bool(tick.law_dt)] = 0.0
        return self._safe_values.are_due(rule.runs_fault_timer, state.fault_time)

    def _chosen(self, rule: Decision, held: Array, tick: Tick) -> Array:
        """The output that each loop's row of the table names."""
        choices = {
            Output.NOTHING: held,
            Output.HOLD: held,
            Output.LAW: self.law.memory.wanted if tick.law_dt else held,
            Output.OPERATOR: self.orders.value,
            Output.EXPERIMENT: self.outputs.memory.driven if tick.law_dt else held,
            Output.TRACK_VALUE: self.inputs.track_value.value,
        }
        self.orders.is_under_way |= rule.has(Output.OPERATOR)
        return np.asarray(np.choose(rule.output, [choices[output] for output in Output]))

    def restart(self) -> None:
        state, memory = self.state, self.law.memory
        is_operators = (state.target == Mode.MANUAL) & ~self.outputs.has_tag
        state.out[~(is_operators | self.outputs.is_loose)] = np.nan
        state.reason[:], state.controlling[:] = Reason.STARTING, False
        memory.must_start[:] = memory.is_cold[:] = True
        self.inputs.restart()
        self.steady = None
