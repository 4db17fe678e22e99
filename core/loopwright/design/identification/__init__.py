"""From a plant test to a model, with its checks and its uncertainty."""

from loopwright.design.identification.identifier import (
    DEFAULT_METHOD,
    JSON_VERSION,
    Identification,
    identify,
)
from loopwright.design.identification.record import load_record
from loopwright.sdk.identification import Record

__all__ = ["DEFAULT_METHOD", "JSON_VERSION", "Identification", "Record", "identify", "load_record"]
