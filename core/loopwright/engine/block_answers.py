"""What a bank of blocks tells the loops and blocks that command it."""

import numpy as np

from loopwright.engine.block_outputs import BlockOutputs
from loopwright.engine.block_wiring import BlockWiring
from loopwright.engine.codes import FOLLOWED, OURS, Codes, CodeSet, Path, first_of
from loopwright.engine.downstream import BASES
from loopwright.engine.fields import Facts, State, flag, index, number
from loopwright.engine.rivals import ways_out
from loopwright.engine.stage import ROUNDING
from loopwright.engine.wires import Wires
from loopwright.models import Array, Indices, Mask

_WITH_AN_INNER_LOOP = CodeSet(Path.JOINING, Path.LOCAL, Path.DOWNSTREAM)


class _Memory(State):
    value: Array = number(np.nan)
    """The plugin's last answer, or NaN if it could give none."""

    has_failed: Mask = flag()
    """The answer is NaN because the plugin's was, and not because the block is starting."""

    basis: Indices = index(0)
    is_from_loops: Mask = flag()
    """These two are as on the wires."""

    changeovers: Indices = index(0)
    """Its own. It adds those of the blocks behind it."""

    had_its_way: Mask = flag()
    disagrees: Mask = flag()
    """The answer differs from the input by more than rounding."""

    was_put_off: Mask = flag()
    """The last step was given the block's own answer in place of this input."""

    is_overridden: Mask = flag()
    overrider: Indices = index()


class BlockAnswers:
    """Arrays are (inputs, instances)."""

    def __init__(self, wiring: BlockWiring, wires: Wires, outputs: BlockOutputs) -> None:
        self._wiring, self._wires, self._outputs = wiring, wires, outputs
        self._needs_all = wiring.leading_to(outputs.needs_all)
        self._any_needs_all = bool(self._needs_all.any())
        self.memory = _Memory.blank(*wiring.sources.shape)
        self._facts = Facts()

    def take(self, answer: Array, seen: Array, is_retuned: Mask, cannot_answer: Mask) -> None:
        """Keep what the plugin's `back` has said of the inputs that its last step has `seen`."""
        memory, outputs = self.memory, self._outputs
        is_free = ~self._wiring.leading_to(outputs.is_held)
        np.copyto(answer, seen, where=is_retuned & is_free)
        memory.had_its_way[:] = (answer == seen) & is_free & ~memory.was_put_off
        memory.was_put_off[:] = False
        memory.disagrees[:] = np.abs(answer - seen) > ROUNDING * np.abs(seen)
        memory.has_failed[:] = ~np.isfinite(answer)
        is_sound = ~(memory.has_failed | cannot_answer)
        if np.count_nonzero(unknown := np.isnan(outputs.known)):
            # The plugin was told its own output, for want of one that is still to come.
            is_sound &= ~self._wiring.leading_to(outputs.are_awaiting_answer())
            is_sound &= self._wiring.leading_to(~unknown) | self._wiring.is_off_path
        memory.value[:] = np.where(is_sound, answer, np.nan)
        self._trace_basis()

    def overrule(self, answer: Array, which: Mask) -> None:
        """After `take`: these inputs are limited to another answer than the plugin's."""
        self.memory.value[:] = answer
        self.memory.had_its_way &= ~which
        self.memory.disagrees |= which

    def _trace_basis(self) -> None:
        """It goes upstream with the value, however many scans each block on the way takes."""
        memory, wiring, downstream = self.memory, self._wiring, self._outputs.downstream
        basis = 2 * downstream.basis() + self._outputs.is_held
        if self._facts.has_changed(basis, memory.is_overridden):
            of_inputs = (wiring.paths * basis).sum(axis=1)
            # Inputs that all track a held output take turns at being selected, to no effect.
            is_passed_over = memory.is_overridden & ~wiring.leading_to(self._outputs.is_held)
            memory.basis[:] = (2 * of_inputs + is_passed_over) % BASES
            memory.is_from_loops[:] = ~wiring.leading_to(~downstream.is_from_loops())

    def forget(self) -> None:
        """All but whom a selector last preferred."""
        memory = self.memory
        memory.value[:] = np.nan
        memory.has_failed[:] = memory.had_its_way[:] = memory.disagrees[:] = False

    def note_choice(self, selected: Mask) -> Mask:
        """Returns the inputs that were selected before."""
        was_selected = ~self.memory.is_overridden
        self.memory.is_overridden[:] = ~selected
        self.memory.overrider[:] = self._outputs.published.author[0]
        return was_selected

    def tell(self, live: Mask) -> None:
        memory, wiring, answers = self.memory, self._wiring, self._wires.answers
        path, holder = self._of_inputs(*self._outputs.way_back())
        if np.count_nonzero(memory.disagrees):
            self._name_what_decides(path, holder)
        is_overridden = memory.is_overridden & wiring.is_controlled & FOLLOWED.has(path)
        path[is_overridden] = Path.OVERRIDDEN
        np.copyto(holder, memory.overrider, where=is_overridden)

        # A source of another period may have moved on since the block last saw it.
        offered = self._wires.signals.value.take(wiring.sources)
        applied = np.where(memory.had_its_way & np.isfinite(offered), offered, memory.value)
        if np.count_nonzero(unknown := np.isnan(applied)):
            instead = first_of((memory.has_failed, Path.DOWNSTREAM), otherwise=Path.STARTING)
            # A block above must wait for an inner PV that has only yet to pass through this one.
            is_on_its_way = wiring.leading_to(np.isfinite(self._outputs.known))
            is_on_its_way &= _WITH_AN_INNER_LOOP.has(path)
            np.copyto(path, instead, where=unknown & (OURS.has(path) | is_on_its_way))
        answers.applied[wiring.inlets] = applied
        answers.path[wiring.inlets] = path
        answers.holder[wiring.inlets] = holder
        answers.basis[wiring.inlets] = memory.basis
        if np.count_nonzero(path):
            answers.is_from_loops[wiring.inlets] = memory.is_from_loops
            answers.is_taken[wiring.inlets] = self._are_taken()
            is_clamped = self._outputs.downstream.is_clamped
            answers.is_clamped[wiring.inlets] = wiring.leading_to(is_clamped)
            is_with_operator = self._outputs.downstream.is_with_operator()
            answers.is_with_operator[wiring.inlets] = wiring.leading_to(is_with_operator)
        if wiring.is_decoupled:
            behind = self._outputs.downstream.changeovers().sum(axis=0)
            answers.changeovers[wiring.inlets] = memory.changeovers + behind
        if wiring.has_rivals:
            selected = ~memory.is_overridden
            answers.way_out[wiring.inlets] = ways_out(wiring, self._wires, selected, live)
        if self._any_needs_all:
            is_followed = self._outputs.have_followers() & self._outputs.memory.is_good
            answers.has_follower[wiring.inlets] = wiring.leading_to(is_followed)

    def _name_what_decides(self, path: Codes, holder: Indices) -> None:
        """An output may be free, as at the stop of a split range, and yet give its input no say."""
        outputs = self._outputs
        is_overruled = self.memory.disagrees & FOLLOWED.has(path)
        is_limited = is_overruled & (path == Path.FREE.value) & self._wiring.is_controlled
        path[is_limited] = Path.LIMITED
        np.copyto(holder, outputs.slots[0], where=is_limited)
        if len(outputs.path) > 1:
            is_foreign = self._wiring.leading_to(outputs.path == Path.FOREIGN.value)
            path[is_overruled & is_foreign] = Path.FOREIGN

    def _are_taken(self) -> Mask:
        """The inputs whose outputs someone else has set: all of them, or one that decides."""
        wiring, is_taken = self._wiring, self._outputs.are_taken()
        is_ours = ~(is_taken | self._outputs.is_loose)
        one_decides = self._needs_all | self.memory.disagrees
        return np.where(one_decides, wiring.leading_to(is_taken), ~wiring.leading_to(is_ours))

    def _of_inputs(self, paths: Codes, holders: Indices) -> tuple[Codes, Indices]:
        """Each input hears from the best of its outputs, or on request from one that is held."""
        count = len(self._wiring.sources)
        if len(paths) == 1:
            return paths.repeat(count, axis=0), holders.repeat(count, axis=0)
        rank = paths.astype(int)
        rank = np.where(self._needs_all[:, None] & ~FOLLOWED.has(paths), -rank, rank)
        best = np.where(self._wiring.paths, rank, len(Path)).argmin(axis=1)
        return np.take_along_axis(paths, best, 0), np.take_along_axis(holders, best, 0)
