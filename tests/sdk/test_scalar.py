import numpy as np
import pytest

from loopwright.sdk import Params, Sample, ScalarController, Setup, param
from loopwright.sdk.scalar import lift
from loopwright.sdk.testing import check_controller


class Rate(Params):
    rate: float = param("Integral gain.")


class Integral(ScalarController):
    """Integrates the error, scaled by a further signal."""

    name, Params, inputs = "integral", Rate, ("scale",)

    def start(self, x, out):
        self.out = out

    def step(self, x, dt):
        self.out += self.params.rate * x.error * dt / x.inputs["scale"]
        return self.out

    def track(self, applied, dt):
        self.out = applied


def sample(*scales):
    ones = np.ones(len(scales))
    return Sample(ones, 0 * ones, ones, {"scale": np.array(scales, dtype=float)})


def started(law=Integral):
    bank = lift(law)([Setup(Rate(rate=rate), 1.0) for rate in (1, 2)])
    bank.start(np.array([True, True]), sample(1, 1), np.array([10.0, 20.0]))
    return bank


def test_a_scalar_law_conforms_as_it_is_and_lifted():
    check_controller(Integral, {"rate": 0.5}, inputs={"scale": 2.0})
    check_controller(lift(Integral), {"rate": 0.5}, inputs={"scale": 2.0})


def test_each_instance_has_its_own_parameters_and_signals():
    assert started().step(sample(1, 4), 1.0).tolist() == [11, 20.5]
    assert lift(Integral).__doc__ == Integral.__doc__


def test_an_instance_that_raises_is_bad_until_started_and_is_logged_once(caplog):
    bank = started()
    for _ in range(2):
        assert np.isnan(bank.step(sample(0, 1), 1.0)).tolist() == [True, False]
        assert np.isnan(bank.step(sample(1, 1), 1.0)).tolist() == [True, False]
        bank.start(np.array([True, False]), sample(1, 1), np.zeros(2))
    assert bank.step(sample(1, 1), 1.0).tolist() == [1, 30]
    assert len(caplog.records) == 1


@pytest.mark.parametrize("answer", [None, "5", [1.0], 1j, np.complex128(1j), 10**400], ids=range(6))
def test_an_answer_that_is_no_real_number_spoils_only_its_own_instance(answer):
    class Odd(Integral):
        def step(self, x, dt):
            return answer if self.params.rate == 1 else 7

    wanted = started(Odd).step(sample(1, 1), 1.0)
    assert wanted.dtype == float
    assert wanted == pytest.approx([np.nan, 7], nan_ok=True)


BOTH = np.array([True, True])


def test_a_law_with_only_the_three_methods_resumes_by_starting():
    bank = started()
    bank.carry_over(started(), np.array([0, 1]), np.array([1, 0]))
    bank.resume_at(np.array([False, True]), sample(1, 1), np.array([0.0, 50.0]))
    assert bank.step(sample(1, 1), 1.0).tolist() == [11, 52]
    assert bank.has_integral(Rate(rate=1))
    assert bank.fixed_bias(Rate(rate=1)) is None
    assert bank.present_bias(sample(1, 1)) is None


class Remembers(Integral):
    """Has every optional method, and shows in its bias which were called."""

    def start(self, x, out):
        self.out, self.memory = out, 0.0

    def resume_at(self, x, out):
        self.out = out

    def carry_over(self, old):
        self.memory = old.params.rate

    @classmethod
    def has_integral(cls, params):
        return params.rate > 1

    @classmethod
    def fixed_bias(cls, params):
        return 3 * params.rate

    def present_bias(self, x):
        return self.out + self.memory / x.inputs["scale"]


def test_the_optional_methods_reach_each_law():
    bank = started(Remembers)
    bank.carry_over(started(Remembers), np.array([0, 1]), np.array([1, 0]))
    bank.resume_at(BOTH, sample(1, 1), np.array([30.0, 40.0]))
    assert bank.present_bias(sample(1, 1)).tolist() == [32, 41]
    assert bank.present_bias(sample(0, 1)) == pytest.approx([np.nan, 41], nan_ok=True)
    assert not bank.has_integral(Rate(rate=1))
    assert bank.fixed_bias(Rate(rate=2)) == 6


def test_a_law_that_has_raised_hands_nothing_on_and_is_started_instead_of_resumed():
    old, new = started(Remembers), started(Remembers)
    old.carry_over(new, np.array([0, 1]), np.array([0, 1]))
    old.step(sample(0, 1), 1.0)
    new.carry_over(old, np.array([0, 1]), np.array([0, 1]))
    for bank in (old, new):
        bank.resume_at(BOTH, sample(1, 1), np.zeros(2))
        assert bank.present_bias(sample(1, 1)).tolist() == [0, 2]
