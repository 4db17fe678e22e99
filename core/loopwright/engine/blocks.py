"""One scan of a bank of blocks: quality goes forward through it, and limits go backward."""

from collections.abc import Sequence

import numpy as np

from loopwright.config.nodes import Wired
from loopwright.engine import block_commands
from loopwright.engine.block_answers import BlockAnswers
from loopwright.engine.block_outputs import BlockOutputs
from loopwright.engine.block_wiring import BlockWiring
from loopwright.engine.codes import (
    BROKEN,
    FRESH,
    OURS,
    REASON_OF_PATH,
    Codes,
    CodeSet,
    Intent,
    Path,
    Reason,
    Status,
    first_of,
)
from loopwright.engine.fields import Facts, State, code, flag
from loopwright.engine.guard import Guard, read_only
from loopwright.engine.origins import Origins
from loopwright.engine.sources import Sources
from loopwright.engine.stage import Stage, Tick, any_port, every_port
from loopwright.engine.state import NodeState
from loopwright.engine.wires import Wires
from loopwright.models import Array, Mask
from loopwright.sdk import Inputs

_BEING_TAKEN_UP = FRESH | CodeSet(Path.JOINING)

_SEVERITY = np.arange(len(Path))
"""Of a block's outputs, the one that is highest here is shown."""
_SEVERITY[[Path.FOREIGN, Path.DISPLACED]] = len(Path)
_SEVERITY[list(BROKEN.members)] += len(Path)


class _Instances(State):
    must_start: Mask = flag(True)
    is_starting: Mask = flag(True)
    """Its last step lacked an input that `back` needs, so it can give no answer yet."""

    is_retuned: Mask = flag()
    """Its last output came from other parameters, so a difference from that is no limit."""

    has_changed: Mask = flag()
    """A reload has changed it, which must move nothing."""


class _Seen(State):
    """Of each input, as the last step saw it or since then."""

    live: Mask = flag(True)
    intent: Codes = code(Intent.CONTROLLING)
    was_usable: Mask = flag()
    has_jumped: Mask = flag()
    was_ordered: Mask = flag()


class BlockScan(Stage):
    """Between its own scans a block keeps its outputs, and passes on what holds them."""

    def __init__(self, nodes: Sequence[Wired], wires: Wires, patience: float) -> None:
        super().__init__(nodes, wires)
        self._signals, self._kind = wires.signals, nodes[0].kind
        self.bank, self.has_begun = Guard(nodes), False
        self.wiring = wiring = BlockWiring(nodes, wires)
        self.inputs = Sources(wires, wiring.sources, patience)
        self.outputs = BlockOutputs(nodes, wires, self.slots)
        self._answers = BlockAnswers(wiring, wires, self.outputs.needs_all)
        self._origins = Origins(nodes, wires, wiring) if self._kind.incremental else None

        self.state = NodeState.blank(len(nodes))
        self.instances = _Instances.blank(len(nodes))
        self._seen = _Seen.blank(*wiring.sources.shape)
        self.states = (self.state, self.instances, self._seen, self.inputs, self._answers.memory)
        self.states += self.outputs.states
        value, good, live = self.inputs.value, self.inputs.good, self._seen.live
        self.x = Inputs(read_only(value), read_only(good), read_only(live))

        self._carries_commands = bool((wiring.takes_command & wiring.is_controlled).any())
        self._is_controlled = any_port(wiring.controlled_paths)
        self._who_asks, self._condition = Facts(), Facts()

    def back(self, tick: Tick) -> None:
        outputs = self.outputs
        outputs.look_downstream()
        if self._time_step(tick):
            if self._origins:
                controlling = self._seen.intent == Intent.CONTROLLING.value
                outputs.is_held |= self._origins.are_stuck(self.x.value, controlling, outputs)
            self._applied = outputs.as_applied()
            if self.has_begun:
                self._ask_plugin_back()
        if self.wiring.any_inlets:
            self._answers.tell(*outputs.way_back(self.slots), self.instances.is_starting)

    def step(self, tick: Tick) -> None:
        if not (dt := self._time_step(tick)):
            self._stand_by()
            return
        x, outputs, instances = self.x, self.outputs, self.instances
        jumped = self._read(dt)
        is_sound = self.bank.result("quality", self.slots.shape, x) == 1
        is_waiting = self._is_waiting()

        was_pushed = self._is_pushed(jumped)
        starting = instances.must_start | was_pushed | every_port(outputs.is_held)
        starting |= any_port(is_sound & ~outputs.memory.is_good)
        self._start(starting)
        result = self.bank.result("step", self.slots.shape, x, dt)
        self.has_begun = True

        failed = ~np.isfinite(result)
        instances.must_start[:] = self.state.law_failed[:] = any_port(failed)
        is_bad = failed | ~is_sound & (any_port(self.inputs.bad) | ~is_waiting)
        outputs.take(result, is_good=~(is_bad | is_waiting), is_bad=is_bad, dt=dt)

        is_idle = self._is_controlled & ~self._has_live_source()
        self._pass_commands_on(result)
        has_jumped = self.wiring.reaching(jumped) | was_pushed | instances.has_changed
        outputs.publish(is_idle, has_jumped, dt)
        instances.is_retuned[:] = instances.has_changed[:] = False
        self._explain(is_idle)

    def restart(self) -> None:
        self.instances.must_start[:] = True
        self.instances.is_starting[:] = self.wiring.has_off_path_inputs
        self.inputs.restart()
        self.outputs.withdraw(np.ones(self.slots.shape, dtype=bool))

    def _time_step(self, tick: Tick) -> float:
        """A scan out of turn runs only the blocks through which an operator reaches the plant."""
        return tick.dt if self._carries_commands else tick.law_dt

    def _ask_plugin_back(self) -> None:
        x, memory, instances, outputs = self.x, self._answers.memory, self.instances, self.outputs
        answer = self.bank.result("back", x.value.shape, x, self._applied)
        is_free = ~self.wiring.leading_to(outputs.is_held)
        np.copyto(answer, x.value, where=instances.is_retuned & is_free)
        memory.had_its_way[:] = (answer == x.value) & is_free
        is_sound = np.isfinite(answer) & ~instances.is_starting
        if np.count_nonzero(unknown := np.isnan(outputs.known)):
            # The plugin was told its own output, for want of one that is still to come.
            is_awaited = unknown & (outputs.path == Path.STARTING.value)
            is_sound &= ~self.wiring.leading_to(is_awaited)
        memory.value[:] = np.where(is_sound, answer, np.nan)

    def _read(self, dt: float) -> Mask:
        """Read the inputs, and return those that have jumped since the last step."""
        inputs, seen, wiring = self.inputs, self._seen, self.wiring
        inputs.read(dt)
        seen.intent[:] = self._signals.intent.take(wiring.sources)
        np.maximum(seen.intent, seen.was_ordered * np.uint8(Intent.ORDERED), out=seen.intent)
        jumped = inputs.jumped | seen.has_jumped
        seen.has_jumped[:] = seen.was_ordered[:] = False
        seen.live[:] = ~inputs.idle
        if self._kind.selects:
            # A loop that is off leaves the choice of a command, but can still be measured.
            seen.live |= ~wiring.takes_command
            usable = inputs.good & seen.live
            jumped |= (usable != seen.was_usable) & ~every_port(self.outputs.is_loose)
            seen.was_usable[:] = usable
        return np.asarray(jumped)

    def _is_waiting(self) -> Mask:
        """An input is pending, or has only just come, after the answer that needed it."""
        inputs, wiring = self.inputs, self.wiring
        is_waiting = any_port(inputs.pending)
        self.instances.is_starting[:] = False
        if wiring.has_off_path_inputs:
            self.instances.is_starting[:] = any_port(inputs.pending & wiring.is_off_path)
            if self.has_begun and not self._kind.selects:
                has_come = inputs.good & ~self._seen.was_usable & wiring.is_off_path
                is_waiting |= any_port(has_come) & any_port(wiring.takes_command)
            self._seen.was_usable[:] = inputs.good
        return is_waiting

    def _is_pushed(self, jumped: Mask) -> Mask:
        """An input has jumped while its outputs run. Dynamics would play that out, unless reset."""
        if not np.count_nonzero(jumped):
            return np.zeros(len(self.nodes), dtype=bool)
        is_running = self.wiring.leading_to(~self.outputs.is_held) | self.wiring.is_off_path
        return any_port(jumped & is_running)

    def _start(self, starting: Mask) -> None:
        is_urgent = self._seen.intent >= Intent.ORDERED.value
        any_urgent = np.count_nonzero(is_urgent)
        if any_urgent and self._kind.incremental:
            # It would take the new value for its origin. It must see it as a move, a scan later.
            answer = self._answers.memory.value
            is_fresh = self.wiring.leading_to(self.outputs.is_held & OURS.has(self.outputs.path))
            np.copyto(self.inputs.value, answer, where=is_urgent & is_fresh & np.isfinite(answer))
        if np.count_nonzero(starting):
            self.bank.call("start", starting, self.x, self._applied)
        if any_urgent:
            self.bank.call("end_fading", any_port(is_urgent))

    def _has_live_source(self) -> Mask:
        return any_port(self.wiring.controlled_paths & ~self.inputs.idle[:, None])

    def _pass_commands_on(self, result: Array) -> None:
        x, wiring, published = self.x, self.wiring, self.outputs.published
        heeded = block_commands.selected(x, result) if self._kind.selects else x.live
        authors = self._signals.author.take(wiring.sources)
        if self._who_asks.has_changed(heeded, authors, self._seen.intent, published.intent):
            published.intent[:] = block_commands.intents(wiring, self._seen.intent, heeded)
            published.author[:] = block_commands.authors(wiring, authors, heeded, self.slots)
            if self._kind.selects:
                self._answers.memory.is_overridden[:] = ~heeded
                self._answers.memory.overrider[:] = published.author[0]
        if wiring.any_bounds:
            floor, ceiling = block_commands.bounds(wiring, self._signals, self.bank, x, result)
            low, high = self.outputs.low, self.outputs.high
            published.floor[:], published.ceiling[:] = (
                np.minimum(floor, high),
                np.maximum(ceiling, low),
            )

    def _stand_by(self) -> None:
        """Note what the next step must not miss, and ask for it early if that cannot wait."""
        seen, outputs, sources = self._seen, self.outputs, self.wiring.sources
        intent, published = self._signals.intent.take(sources), outputs.published
        seen.has_jumped |= self._signals.jumped.take(sources)
        seen.was_ordered |= intent == Intent.ORDERED.value
        published.jumped[:] = False
        published.intent[published.intent == Intent.ORDERED.value] = Intent.SET
        if not self._carries_commands:
            return
        # A consumer that is starting must not be handed a value from before it was held.
        is_stale = _BEING_TAKEN_UP.has(outputs.path) & (published.status == Status.GOOD.value)
        is_stale &= self._is_controlled & ~outputs.has_tag
        outputs.withdraw(is_stale)
        force_has_changed = (intent == Intent.FORCED.value) != (seen.intent == Intent.FORCED.value)
        self.wants_scan |= bool(is_stale.any() or (seen.was_ordered | force_has_changed).any())

    def _explain(self, is_idle: Mask) -> None:
        """Sum up each block's outputs in one state, for readers."""
        state, outputs, memory = self.state, self.outputs, self.outputs.memory
        facts = outputs.path, outputs.holder, outputs.published.status, self.inputs.bad
        if not self._condition.has_changed(*facts, memory.fault_time, state.law_failed):
            return
        worst = _SEVERITY.take(outputs.path).argmax(axis=0, keepdims=True)
        state.path[:] = np.take_along_axis(outputs.path, worst, axis=0)[0]
        state.holder[:] = np.take_along_axis(outputs.holder, worst, axis=0)[0]
        state.fault_time[:] = memory.fault_time.max(axis=0)
        state.bad_input[:] = first_of((any_port(self.inputs.bad), Reason.BAD_INPUT))
        is_unused = is_idle | outputs.is_loose
        is_taken = ~OURS.has(outputs.path)
        best = np.where(outputs.is_loose, np.uint8(Path.LINK_DOWN), outputs.path).min(axis=0)
        state.reason[:] = first_of(
            (every_port(is_unused) & ~every_port(outputs.is_loose), Reason.IDLE),
            (BROKEN.has(state.path), REASON_OF_PATH.take(state.path)),
            (state.law_failed, Reason.BAD_BLOCK),
            (any_port(memory.is_bad), Reason.BAD_INPUT),
            (
                every_port(is_taken | outputs.is_loose) & any_port(is_taken),
                REASON_OF_PATH.take(best),
            ),
            (~every_port(memory.is_good), Reason.WAITING),
            (every_port(memory.is_good), Reason.RUNNING),
        )
