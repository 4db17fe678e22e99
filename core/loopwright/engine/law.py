"""A bank of controllers: stepping it, starting it where the plant stands, and replacing it."""

from collections.abc import Sequence

import numpy as np

from loopwright.config.nodes import Loop
from loopwright.engine.balance import Balance
from loopwright.engine.codes import CLOSED
from loopwright.engine.decision import Decision
from loopwright.engine.fields import State, flag, number
from loopwright.engine.guard import Guard, read_only
from loopwright.engine.loop_inputs import LoopInputs
from loopwright.engine.modes import Output
from loopwright.engine.stage import Tick
from loopwright.engine.state import LoopState
from loopwright.models import Array, Indices, Mask
from loopwright.sdk import Sample


class _Memory(State):
    sp: Array = number()
    pv: Array = number()
    error: Array = number()
    result: Array = number()
    """What the law itself last gave."""

    added: Array = number()
    """The feedforward and the balance that went with that."""

    wanted: Array = number()
    applied: Array = number()
    """The last that was known."""

    must_start: Mask = flag(True)
    is_cold: Mask = flag(True)
    """What it knows of the PV's motion is no longer true."""

    can_go_on: Mask = flag()
    """It has had control in a scan of its own, and since then has at most been interrupted."""

    was_open: Mask = flag(True)
    """It has been in off or manual since it last controlled, or has never controlled."""

    bias: Array = number(np.nan)
    """Of a law with no integral, once its first start has fixed it."""

    has_had_feedforward: Mask = flag()
    """Ever, so that the bias leaves the feedforward out."""


class Law:
    def __init__(self, nodes: Sequence[Loop], inputs: LoopInputs, state: LoopState) -> None:
        sections = [node.section for node in nodes]
        self._inputs, self._state = inputs, state
        self.memory = memory = _Memory.blank(len(nodes))
        self.balance = Balance(np.array([section.balance_time for section in sections]))
        self.states = (memory, self.balance)

        self.bank, self.has_begun = Guard(nodes), False
        further = {name: read_only(each.value) for name, each in inputs.further.items()}
        self._x = Sample(
            read_only(memory.sp), read_only(memory.pv), read_only(memory.error), further
        )
        self._sign = np.array([node.setup.sign for node in nodes])
        self._tolerance = np.array([section.out_tolerance for section in sections])
        self._starts_proportional = np.array([s.proportional_start for s in sections])
        self._lacks_integral = np.zeros(len(nodes), dtype=bool)
        self._fixed_bias = np.full(len(nodes), np.nan)
        for i, node in enumerate(nodes):
            self._read_bias(i, node)
        self._any_bias = bool(self._lacks_integral.any())
        self._is_adding = True

    def step(self, applied: Array, dt: float) -> None:
        memory, feedforward = self.memory, self._inputs.feedforward
        np.copyto(memory.applied, applied, where=np.isfinite(applied))
        memory.can_go_on |= self._state.controlling
        self._sample()
        if not self.has_begun:
            memory.added[:] = feedforward.value
            memory.result[:] = memory.applied - memory.added
            self.begin()
        self.bank.call("track", memory.applied - memory.added, dt)
        memory.result[:] = self.bank.result("step", memory.result.shape, self._x, dt)
        if self._is_adding:
            self.balance.fall(dt)
            np.add(feedforward.value, self.balance.amount, out=memory.added)
            self._is_adding = feedforward.is_wired or not self.balance.is_zero
        np.add(memory.result, memory.added, out=memory.wanted)
        np.logical_not(np.isfinite(memory.wanted), out=self._state.law_failed)
        if self._any_bias:
            is_running = self._state.controlling & ~memory.must_start & self._lacks_integral
            np.copyto(memory.bias, self._present_bias(), where=is_running)

    def proportional_term(self) -> Array:
        """How far each output is from where it would rest with no error. NaN if none can say."""
        term = self.memory.result - self._present_bias()
        return np.where(self._inputs.law_can_run, term, np.nan)

    def resting_bias(self) -> Array:
        """The bias, with its feedforward, to which a law with no integral comes back, or NaN."""
        bias = self._own_bias() + self._inputs.feedforward.value
        return np.where(self._lacks_integral, bias, np.nan)

    def note_restarts(self, rule: Decision, is_new_mode: Mask, is_rebased: Mask) -> None:
        """`is_rebased` marks outputs that have jumped with no such move in the plant."""
        memory, inputs, state = self.memory, self._inputs, self._state
        memory.must_start |= ~(rule.uses_law & rule.is_followed) | is_new_mode | inputs.jumped
        memory.is_cold |= ~inputs.law_can_run | inputs.pv.jumped | is_rebased | np.isnan(state.out)
        memory.was_open |= ~CLOSED.has(state.target)
        self.balance.drop(~rule.uses_law)
        # A bias that was fixed before any feedforward was known has that in it.
        memory.bias[inputs.feedforward.good & ~memory.has_had_feedforward] = np.nan
        memory.has_had_feedforward |= inputs.feedforward.good

    def note_interruptions(self, rule: Decision, is_taken: Mask, tick: Tick) -> None:
        """`is_taken` says that someone else has set the valve or an inner loop."""
        memory = self.memory
        if tick.law_dt:
            memory.can_go_on |= rule.uses_law
        is_only_waiting = rule.has(Output.HOLD) & ~(rule.is_followed | is_taken | memory.was_open)
        memory.can_go_on &= rule.uses_law & ~is_taken | is_only_waiting

    def start(self, rule: Decision, at: Array, held: Array, tick: Tick) -> Mask:
        """Put the laws that take control `at` these outputs, and return them.

        Between scans they wait for their turn. But one that was only interrupted goes on from the
        output that it has `held`, or a fault that came in every period would keep it from moving.
        """
        memory = self.memory
        taking_control = rule.uses_law & memory.must_start
        if not tick.law_dt:
            np.copyto(memory.wanted, at, where=memory.must_start)
            taking_control &= memory.can_go_on & rule.is_followed
            at = held
        if tick.law_dt or taking_control.any():
            self._start(taking_control, at)
        return taking_control

    def take_back(self, which: Mask, applied: Array) -> Mask:
        """Undo what these integrals gained beyond their tags, while a limit looked like a cache.

        With a feedforward, what lies beyond may be that, and the tag may be on its way there.
        Returns the outputs that have changed.
        """
        if not np.count_nonzero(which):
            return which
        memory = self.memory
        which = which & ~(memory.must_start | self._lacks_integral) & (memory.added == 0)
        # The output stays just beyond the tag. At the tag it would seem to have its way, and any
        # further back the valve would step off the limit.
        beyond = memory.wanted - applied
        beyond -= np.clip(beyond, -self._tolerance, self._tolerance)
        excess = self._present_bias() - applied
        excess = np.clip(excess, np.minimum(beyond, 0.0), np.maximum(beyond, 0.0))
        which &= np.abs(excess) > 0
        np.subtract(memory.result, excess, out=memory.result, where=which)
        np.copyto(memory.wanted, memory.result, where=which)
        if which.any():
            self.bank.call("resume_at", which, self._x, self._last_result())
        return np.asarray(which)

    def has_plans(self, rule: Decision) -> Mask:
        """Where a later scan has a law to start."""
        memory = self.memory
        return rule.uses_law & memory.must_start | memory.is_cold & self._inputs.law_can_run

    def _start(self, taking_control: Mask, at: Array) -> None:
        """It also mends the laws that have gone cold, whether or not they are in control."""
        memory = self.memory
        cold = (memory.is_cold | self._state.law_failed) & self._inputs.law_can_run
        which = taking_control | cold
        if not np.count_nonzero(which):
            return
        self._sample()
        at = np.where(np.isfinite(at), at, memory.applied)
        result = at - self._inputs.feedforward.value
        if cold.any():
            self.bank.call("start", cold, self._x, result)
        if (warm := which & ~cold).any():
            self.bank.call("resume_at", warm, self._x, result)
        shift = self._shift(taking_control, result)
        if (shifted := shift != 0).any():
            self.bank.call("resume_at", shifted, self._x, result + shift)

        self.balance.take_up(which, -shift)
        self._is_adding = True
        np.copyto(memory.result, result + shift, where=which)
        np.copyto(memory.added, self._inputs.feedforward.value - shift, where=which)
        np.copyto(memory.wanted, at, where=which)
        memory.is_cold[cold] = False
        memory.must_start[taking_control] = memory.was_open[taking_control] = False

    def _shift(self, taking_control: Mask, result: Array) -> Array:
        """How far each law's own output is from where it took control. A balance hides that."""
        memory = self.memory
        keeps_bias = taking_control & self._lacks_integral
        adds_proportional = taking_control & self._starts_proportional & memory.was_open
        if not (keeps_bias | adds_proportional).any():
            return np.zeros_like(result)
        present, bias = self._present_bias(), self._own_bias()
        shift = np.where(adds_proportional, result - present, 0.0)
        np.copyto(shift, bias - present, where=keeps_bias & np.isfinite(bias))
        shift[~np.isfinite(shift)] = 0.0
        np.copyto(memory.bias, present + shift, where=keeps_bias)
        return shift

    def retune(self, i: int, node: Loop, bank: Guard) -> None:
        """Go on in a bank in which one instance has other parameters."""
        old, self.bank = self.bank, bank
        self._read_bias(i, node)
        self._any_bias = bool(self._lacks_integral.any())
        if self.has_begun:
            self.begin()
            others = np.delete(np.arange(len(self._sign)), i)
            self.bank.adopt(old, others, others)
            self.carry_over(old, np.array([i]), np.array([i]))

    def carry_over(self, old: Guard, mine: Indices, theirs: Indices) -> None:
        """Let retuned instances go on from their last output, with what they knew of the PV."""
        if not len(mine):
            return
        memory = self.memory
        which = np.zeros(len(self._sign), dtype=bool)
        which[mine] = True
        self.bank.adopt(old, mine, theirs, "carry_over")
        self.bank.call("resume_at", which, self._x, self._last_result())

        has_bias = which & self._state.controlling & np.isfinite(self._fixed_bias)
        if has_bias.any():
            shift = np.nan_to_num(np.where(has_bias, self._fixed_bias - self._present_bias(), 0.0))
            memory.result += shift
            memory.added -= shift
            self.bank.call("resume_at", has_bias, self._x, self._last_result())
            self.balance.add(-shift)
            self._is_adding = True

    def begin(self) -> None:
        """Start a new bank, where the last scan left the old one if there was one."""
        self.has_begun = True
        self.bank.call("start", np.ones(len(self._sign), bool), self._x, self._last_result())

    def _last_result(self) -> Array:
        memory = self.memory
        return np.where(np.isfinite(memory.result), memory.result, memory.applied - memory.added)

    def _sample(self) -> None:
        memory = self.memory
        memory.sp[:], memory.pv[:] = self._state.sp, self._inputs.pv.value
        np.multiply(self._sign, memory.sp - memory.pv, out=memory.error)

    def _own_bias(self) -> Array:
        return np.where(np.isnan(self._fixed_bias), self.memory.bias, self._fixed_bias)

    def _present_bias(self) -> Array:
        return self.bank.offer("present_bias", self._sign.shape, self._x)

    def _read_bias(self, i: int, node: Loop) -> None:
        self._lacks_integral[i] = not node.kind.has_integral(node.params)
        self._fixed_bias[i] = node.kind.fixed_bias(node.params) if self._lacks_integral[i] else None
