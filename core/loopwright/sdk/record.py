"""The record of a plant test, which identification and tuning methods both take."""

from dataclasses import dataclass

import numpy as np

from loopwright.models import Array


@dataclass(frozen=True)
class Record:
    """A plant test. Times are seconds and never fall; an input holds until the next sample."""

    time: Array
    inputs: Array  # (samples, inputs)
    outputs: Array  # (samples, outputs), NaN where there is no good value
    prior_inputs: Array | None = None  # what the inputs were before the first sample, if known
    input_names: tuple[str, ...] = ()
    output_names: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()  # what was assumed in reading it

    @property
    def moves(self) -> Array:
        """The inputs less what they were before the record."""
        prior = self.inputs[0] if self.prior_inputs is None else self.prior_inputs
        return np.asarray(self.inputs - prior, dtype=float)
