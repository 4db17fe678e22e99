"""The network that predicts the next PV, and the file that it is kept in."""

import json
import zlib
from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from loopwright.sdk import Array, InputError, Params, param
from loopwright.sdk.files import replacing

FORMAT, VERSION = "loopwright-network", 1
MAX_NEURONS = 32
MAX_BYTES = 100_000


class Neuron(Params):
    weights: tuple[float, ...] = param("Of the past PVs, then the past outputs; newest first.")
    bias: float = param("Added before the sum is limited to between -1 and 1.")
    output: float = param("Its weight in the prediction.", unit="pv")
    activity: float = param("The share of the record in which it was not limited.", ge=0, le=1)


class Network(Params):
    """next PV = constant + linear x + sum of output * clip(weights x + bias, -1, 1)."""

    period: float = param("The time between its samples.", unit="s", gt=0)
    order: Literal[1, 2] = param("How many past PVs and outputs make up x.")
    linear: tuple[float, ...] = param("Weights of x that pass by the neurons.")
    constant: float = param("Added to the prediction.", unit="pv", default=0.0)
    neurons: tuple[Neuron, ...] = param("The hidden layer.", default=(), max_length=MAX_NEURONS)

    @model_validator(mode="after")
    def _one_weight_for_each(self) -> Self:
        if {len(self.linear), *(len(n.weights) for n in self.neurons)} != {2 * self.order}:
            raise InputError(f"at order {self.order}, each list needs {2 * self.order} weights.")
        return self

    def layer(self) -> Array:
        """A row for each neuron: weights as at order 2, then bias, output and activity."""
        rows = [(*self._full(n.weights), n.bias, n.output, n.activity) for n in self.neurons]
        return np.reshape(rows, (-1, 7))

    def bypass(self) -> Array:
        """`linear` as at order 2."""
        return np.array(self._full(self.linear))

    def mean_model(self) -> Array:
        """The local linear model, as at order 2, averaged over the record."""
        layer = self.layer()
        return np.asarray(self.bypass() + (layer[:, 5] * layer[:, 6]) @ layer[:, :4])

    def _full(self, weights: tuple[float, ...]) -> tuple[float, ...]:
        return weights if self.order == 2 else (weights[0], 0.0, weights[1], 0.0)

    def checksum(self) -> str:
        # Of the values, not the text, so that line ends and layout do not matter.
        return f"{zlib.crc32(json.dumps(self.model_dump(), sort_keys=True).encode()):08x}"

    def save(self, path: Path) -> None:
        head = {"format": FORMAT, "version": VERSION, "checksum": self.checksum()}
        text = json.dumps(head | {"network": self.model_dump()}, indent=1) + "\n"
        # A service that reloads meanwhile must find the old network or the new one.
        try:
            with replacing(path) as draft:
                draft.write_text(text, encoding="utf-8")
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}.") from None

    @classmethod
    def load(cls, path: Path) -> Self:
        remedy = "Restore it, or make one with `loopwright train-network`."
        try:
            if path.stat().st_size > MAX_BYTES or not path.is_file():
                raise InputError(f"{path} is not a network file of up to {MAX_BYTES} bytes.")
            document = json.loads(path.read_bytes())
        except InputError:
            raise
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}. {remedy}") from None
        except (ValueError, RecursionError):
            raise InputError(f"{path} is damaged, or not JSON. {remedy}") from None
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise InputError(f"{path} is not a network file. {remedy}")
        if isinstance(version := document.get("version"), int) and version > VERSION:
            raise InputError(
                f"{path} has format version {version}, and this release reads up to {VERSION}. "
                "Upgrade Loopwright, or train the network again."
            )
        try:
            network = cls.read(document.get("network", {}))
        except InputError as error:
            raise InputError(f"{path} is damaged. {remedy}\n{error}") from None
        if version != VERSION or document.get("checksum") != network.checksum():
            raise InputError(f"{path} is damaged: its version or checksum is wrong. {remedy}")
        return network
