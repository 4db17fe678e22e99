"""Replies to Read and Write, against asyncua's decoder.

The first byte chooses the request. The rest is one or more replies, which one reader takes in turn,
so that a layout it has learnt meets a reply that differs.
"""

import contextlib
from datetime import UTC, datetime

import numpy as np
from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import struct_from_binary, struct_to_binary

from loopwright.ua import codec
from loopwright.ua.nodes import Node
from loopwright.ua.values import NUMERIC, numbers

NEXT = b"NEXT"
ELEMENTS = [[None], [0], [2], [None, None], [None, 1], [1, None, 0]]
"""For each request, the element that it wants of each node."""

_NOW = datetime(2020, 1, 1, tzinfo=UTC)
_HEADER = ua.ResponseHeader(Timestamp=_NOW)
_NOTES = [ua.DiagnosticInfo(AdditionalInfo="note")]
_VARIANTS = [
    *(ua.Variant(1, ua.VariantType(kind)) for kind in NUMERIC),
    ua.Variant(),
    ua.Variant([1.5, 2.5, 3.5]),
    ua.Variant([1.5, 2.5, 3.5], ua.VariantType.Float, Dimensions=[3]),
    ua.Variant([[1, 2], [3, 4]]),
    ua.Variant(["a", "b"]),
    ua.Variant(ua.LocalizedText("on")),
    ua.Variant(ua.Range(0, 100)),
    ua.Variant([ua.Variant([1.5]), ua.Variant("a")], ua.VariantType.Variant),
    ua.Variant(ua.DataValue(ua.Variant(1.5)), ua.VariantType.DataValue),
]


def _seeds():
    for number, variant in enumerate(_VARIANTS):
        count = len(ELEMENTS[number % len(ELEMENTS)])
        results = [ua.DataValue(variant, SourceTimestamp=_NOW if number % 2 else None)] * count
        reply = struct_to_binary(ua.ReadResponse(ResponseHeader=_HEADER, Results=results))
        yield bytes([number]) + reply + NEXT + reply
    written = ua.WriteResponse(Results=[ua.StatusCode()], DiagnosticInfos=_NOTES)
    written.ResponseHeader = ua.ResponseHeader(Timestamp=_NOW, StringTable=["a"])
    yield b"\0" + struct_to_binary(written)
    yield b"\0" + struct_to_binary(ua.ServiceFault(ResponseHeader=_HEADER))


SEEDS = list(_seeds())
WORDS = [
    NEXT,
    b"\xff\xff\xff\xff",
    b"\xff\xff\xff\x7f",
    b"\1\0\0\0",
    b"\0\0\xf0\x7f",
    b"\x98\1\0\0\0",
    b"\x80\xff\xff\xff\x7f",
    b"\xcc\0\0\0\0\2\0\0\0",
]


def check(data):
    elements = ELEMENTS[sum(data[:1]) % len(ELEMENTS)]
    nodes = [Node(2, "s", "tag", element) for element in elements]
    reader = codec.Reader(nodes)
    for reply in data[1:].split(NEXT):
        with contextlib.suppress(codec.Malformed, ua.UaStatusCodeError):
            _check_read(reader, nodes, reply)
        with contextlib.suppress(codec.Malformed, ua.UaStatusCodeError):
            _check_write(len(nodes), reply)


def _check_read(reader, nodes, reply):
    values, statuses = reader.decode(codec.results(reply, codec.READ))
    expected_values, expected_statuses = numbers(_results(ua.ReadResponse, reply), nodes)
    assert np.array_equal(values, expected_values, equal_nan=True)
    assert np.array_equal(statuses, expected_statuses)


def _check_write(count, reply):
    statuses = codec.Writer.decode(codec.results(reply, codec.WRITE), count)
    assert statuses.tolist() == [status.value for status in _results(ua.WriteResponse, reply)]


def _results(kind, reply):
    try:
        response = struct_from_binary(kind, Buffer(reply))
        response.ResponseHeader.ServiceResult.check()
    except ua.UaStatusCodeError as error:
        raise AssertionError("we took a reply that asyncua refuses") from error
    assert response.TypeId == kind().TypeId
    return response.Results
