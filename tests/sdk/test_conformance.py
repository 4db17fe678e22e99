"""The kit passes everything that is installed, and catches laws that are broken on purpose."""

from typing import ClassVar

import numpy as np
import pytest

from loopwright.sdk import Block, Controller, Params, Ports, ScalarController, param
from loopwright.sdk.registry import installed
from loopwright.sdk.testing import check_block, check_controller


@pytest.mark.parametrize("name", sorted(installed().offers("blocks")))
def test_every_installed_block_conforms(name):
    cls = installed().get("blocks", name)
    (check_block if issubclass(cls, Block) else check_controller)(cls)


class Gain(Params):
    gain: float = param("Gain.")


class Sound(Controller):
    name = "sound"
    Params = Gain
    example: ClassVar = {"gain": 2.0}
    state = ("out", "last")

    def __init__(self, setups):
        super().__init__(setups)
        self.gain = self.column("gain")
        self.out, self.last = np.zeros((2, len(setups)))

    def start(self, which, x, out):
        self.out[which], self.last[which] = out[which], x.error[which]

    def step(self, x, dt):
        self.out = self.out + self.gain * (x.error - self.last + x.error * dt / 10)
        self.last = x.error.copy()
        return self.out

    def track(self, applied, dt):
        self.out += (applied - self.out) * min(dt / 10, 1)


class IgnoresStandingError(Sound):
    def start(self, which, x, out):
        self.out[which], self.last[which] = out[which], 0


class KicksOnce(Sound):
    state = (*Sound.state, "kick")
    kick = 0.0

    def start(self, which, x, out):
        super().start(which, x, out)
        self.kick = np.where(which, x.error, self.kick)

    def step(self, x, dt):
        kick, self.kick = self.kick, 0 * self.kick
        return super().step(x, dt) + kick


class WindsUp(Sound):
    def track(self, applied, dt):
        pass


class WindsUpAtTheBottom(Sound):
    def track(self, applied, dt):
        super().track(np.minimum(applied, self.out), dt)


class IgnoresAction(Sound):
    def step(self, x, dt):
        return super().step(type(x)(x.sp, x.pv, x.sp - x.pv), dt)


class Overflows(Sound):
    def step(self, x, dt):
        return np.where(np.abs(x.error) > 99, np.inf, super().step(x, dt))


class SharesOneGain(Sound):
    def column(self, key):
        return self.setups[0].params.gain


class StartsEveryone(Sound):
    def start(self, which, x, out):
        super().start(np.ones_like(which), x, out)


class ForgetsToNameState(Sound):
    state = ("out",)


class KeepsAnArray(Sound):
    def step(self, x, dt):
        out = super().step(x, dt)
        self.last = x.error
        return out


class ChangesAnArray(Sound):
    def track(self, applied, dt):
        super().track(applied, dt)
        applied += 1


class Raises(Sound):
    def step(self, x, dt):
        raise KeyError("oops")


class Derives(Sound):
    """Adds a filtered derivative of the error, and keeps the PV's part of it on resuming."""

    state = (*Sound.state, "signals", "rates")

    def __init__(self, setups):
        super().__init__(setups)
        self.sign = np.array([setup.sign for setup in setups])
        self.signals, self.rates = np.zeros((2, 2, len(setups)))  # of the set point and the PV
        self.retuned = np.zeros(len(setups), dtype=bool)

    def start(self, which, x, out):
        super().start(which, x, out)
        np.copyto(self.signals, [x.sp, x.pv], where=which)
        self.rates[:, which] = 0

    def step(self, x, dt):
        self.retuned[:] = False
        signals = np.array([x.sp, x.pv])
        bend = ((signals - self.signals) / dt - self.rates) * dt / (0.2 + dt)
        self.signals, self.rates = signals, self.rates + bend
        self.out = self.out + self.gain * self.sign * (bend[0] - bend[1])
        return super().step(x, dt)

    def resume_at(self, which, x, out):
        self.out[which] = out[which]
        self.rates[0, which & ~self.retuned] = 0

    def carry_over(self, old, mine, theirs):
        self.rates[:, mine] = old.rates[:, theirs]
        self.retuned[mine] = True


class RestartsItsDerivative(Derives):
    resume_at = Controller.resume_at


class KeepsTheSetPointsKick(Derives):
    def resume_at(self, which, x, out):
        self.out[which] = out[which]


class ResumesEveryone(Derives):
    def resume_at(self, which, x, out):
        super().resume_at(which, x, out)
        self.rates[:, ~which] = 0


class ForgetsOnARetune(Derives):
    carry_over = Controller.carry_over


class HidesItsBias(Sound):
    @classmethod
    def has_integral(cls, params):
        return False


class DeniesItsIntegral(HidesItsBias):
    def present_bias(self, x):
        return self.out - self.gain * self.last


def test_a_law_with_a_derivative_passes_if_it_resumes_and_carries_over():
    check_controller(Derives)


def test_the_law_that_the_broken_ones_derive_from_passes():
    check_controller(Sound, pv_range=(-5, 20), out_range=(4, 20), period=1.0)
    check_controller(Sound)


@pytest.mark.parametrize(
    ("law", "words"),
    [
        (IgnoresStandingError, "bumpless start: started with an error of 10%.* jumps by 20"),
        (KicksOnce, "bumpless start"),
        (RestartsItsDerivative, "smooth resume: .* kicks in scan 1. Implement resume_at"),
        (KeepsTheSetPointsKick, "smooth resume: when the set point jumps"),
        (ResumesEveryone, "resume_at may touch only the instances in `which`"),
        (ForgetsOnARetune, "tiny retune: .* Implement carry_over"),
        (HidesItsBias, "steady bias: .* present_bias must give"),
        (DeniesItsIntegral, "steady bias: .* present_bias moves"),
        (WindsUp, "no windup: after 1200 scans at a limit"),
        (WindsUpAtTheBottom, "no windup"),
        (IgnoresAction, "both actions: under direct action"),
        (Overflows, "finite output"),
        (SharesOneGain, "independence"),
        (StartsEveryone, "independence"),
        (ForgetsToNameState, "adoption: .* in `state`"),
        (KeepsAnArray, "keeps an array"),
        (ChangesAnArray, "track changes an array"),
        (Raises, "it raised KeyError"),
    ],
)
def test_a_broken_controller_is_told_what_is_wrong(law, words):
    with pytest.raises(AssertionError, match=words):
        check_controller(law)


def test_a_scalar_controller_that_raises_is_told_so():
    class Careless(ScalarController):
        name, Params = "careless", Params

        def start(self, x, out):
            pass

        def step(self, x, dt):
            return self.never_set

        def track(self, applied, dt):
            pass

    with pytest.raises(AssertionError, match=r"it raised AttributeError.*never_set"):
        check_controller(Careless)


class Doubler(Block):
    name = "doubler"
    Params = Params

    @classmethod
    def ports(cls, params, wired):
        return Ports(("in",), ("out",), (("in", "out"),))

    def step(self, x, dt):
        return 2 * x.value

    def back(self, x, applied):
        return applied.value / 2


@pytest.mark.parametrize(
    ("method", "broken", "words"),
    [
        ("back", lambda self, x, applied: x.value, "bumpless start"),
        ("back", lambda self, x, applied: applied.value, "no false limit"),
        ("quality", lambda self, x: x.live, "good although every input is bad"),
        ("step", lambda self, x, dt: 2 * x.value[0], r"must return \(outputs, instances\)"),
    ],
)
def test_a_broken_block_is_told_what_is_wrong(method, broken, words):
    check_block(Doubler)
    with pytest.raises(AssertionError, match=words):
        check_block(type("Broken", (Doubler,), {method: broken}))
