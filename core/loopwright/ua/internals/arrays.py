"""Keeps asyncua's decoder from building large arrays out of a few bytes."""

import math
from collections.abc import Callable
from typing import Any

from asyncua import ua
from asyncua.ua import ua_binary

_MOST_DIMENSIONS = 32

_decoder_of = ua_binary._create_uatype_array_deserializer
_reshape = ua_binary._reshape


def refuse_arrays_of_nothing(most_nulls: int = 0) -> None:
    """Five bytes can announce two billion nulls, or 17 a million empty rows.

    asyncua would make every one. The guard holds for the whole process, and the last call counts.
    """

    def nulls(data: Any) -> list[None] | None:
        length = ua_binary.Primitives.Int32.unpack(data)
        if length > most_nulls:
            raise ua.UaStatusCodeError(ua.StatusCodes.BadDecodingError)
        return None if length == -1 else [None] * length

    def guarded_decoder_of(kind: ua.VariantType) -> Callable[[Any], Any]:
        return nulls if kind == ua.VariantType.Null else _decoder_of(kind)

    def guarded_reshape(flat: list[Any], sizes: list[int] | None) -> Any:
        """An array whose dimensions do not describe it stays flat."""
        if not sizes or len(sizes) > _MOST_DIMENSIONS or min(sizes) < 1:
            return flat
        return _reshape(flat, sizes) if math.prod(sizes) == len(flat) else flat

    ua_binary._create_uatype_array_deserializer = guarded_decoder_of
    ua_binary._reshape = guarded_reshape
