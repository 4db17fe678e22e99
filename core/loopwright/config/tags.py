"""The three kinds of signal: a number, a tag in a PLC, and another block's port."""

import base64
import math
import re
import uuid
from dataclasses import dataclass
from typing import Annotated, Literal, TypeAlias

from pydantic import AfterValidator, PlainSerializer, PlainValidator, ValidationInfo

from loopwright.errors import InputError, suggest

_TAG = re.compile(
    r"(?P<plc>[^:]+):(?:(?:ns=(?P<index>[0-9]{1,5})|nsu=(?P<uri>.+?));)?"
    r"(?P<kind>[sigb])=(?P<identifier>.+?)(?:@\[(?P<element>[0-9]{1,7})\])?",
    re.DOTALL,
)
_FORM = "Write a tag as PLC:ns=2;s=Name or PLC:nsu=URI;s=Name, as `loopwright browse` lists them."


@dataclass(frozen=True, slots=True)
class Tag:
    """A value in a PLC. The identifier is opaque text: quotes and semicolons are part of it.

    `@[3]` after it picks one element of an array. Plain brackets would not do, because many PLCs
    have nodes whose identifiers end in them.
    """

    plc: str
    namespace: int | str  # an index, or a URI to resolve in each session
    kind: Literal["s", "i", "g", "b"]
    identifier: str
    element: int | None = None

    @classmethod
    def parse(cls, text: object) -> "Tag":
        if isinstance(text, Tag):
            return text
        if isinstance(text, str) and text != text.strip():
            raise InputError(f"{text!r} begins or ends with white space. Remove it.")
        if not isinstance(text, str) or not (match := _TAG.fullmatch(text)):
            raise InputError(f"{text!r} is not a tag. {_FORM}")
        if match["identifier"] != match["identifier"].strip():
            raise InputError(f"the identifier in {text!r} has white space at one end. Remove it.")
        if int(match["index"] or 0) > 65535:
            raise InputError(f"the namespace index in {text!r} is above 65535.")
        return cls(
            match["plc"],
            match["uri"] or int(match["index"] or 0),
            match["kind"],  # type: ignore[arg-type]
            _canonical(match["kind"], match["identifier"]),
            None if match["element"] is None else int(match["element"]),
        )

    @property
    def node(self) -> str:
        """The node id as the config spells it, without the PLC or the element."""
        key = "ns" if isinstance(self.namespace, int) else "nsu"
        return f"{key}={self.namespace};{self.kind}={self.identifier}"

    def __str__(self) -> str:
        return f"{self.plc}:{self.node}" + ("" if self.element is None else f"@[{self.element}]")


def _canonical(kind: str, identifier: str) -> str:
    """One spelling for each node, so that two writers of it are noticed."""
    try:
        if kind == "i":
            return str(range(2**32).index(int(identifier)))
        if kind == "g":
            return str(uuid.UUID(identifier))
        if kind == "b":
            return base64.b64encode(base64.b64decode(identifier, validate=True)).decode()
    except ValueError:
        wanted = {"i": "a whole number", "g": "a GUID", "b": "base64"}[kind]
        raise InputError(f"{kind}= takes {wanted}, not {identifier!r}. Use s= for text.") from None
    return identifier


@dataclass(frozen=True, slots=True)
class Port:
    """An output of a loop (`out`, `pv`, `sp`) or of a block."""

    owner: str
    name: str

    def __str__(self) -> str:
        return f"{self.owner}.{self.name}"


Signal: TypeAlias = float | Tag | Port


def parse_signal(value: object) -> Signal:
    if isinstance(value, Tag | Port):
        return value
    if isinstance(value, str) and "=" in value:
        return Tag.parse(value)
    if isinstance(value, int | float | str) and not isinstance(value, bool):
        try:
            if math.isfinite(number := float(value)):
                return number
        except (ValueError, OverflowError):
            owner, _, name = str(value).rpartition(".")
            if owner and name and ":" not in owner:
                return Port(owner, name)
    raise InputError(f"{value!r} is not a number, a tag or a port such as TIC101.out. {_FORM}")


def _in_a_known_plc(signal: Signal, info: ValidationInfo) -> Signal:
    plcs = (info.context or {}).get("plcs")
    if isinstance(signal, Tag) and plcs is not None and signal.plc not in plcs:
        raise InputError(f"there is no [plc.{signal.plc}]. {suggest(signal.plc, plcs)}")
    return signal


_KNOWN = AfterValidator(_in_a_known_plc)
TagKey = Annotated[Tag, PlainValidator(Tag.parse), _KNOWN, PlainSerializer(str)]
SignalKey = Annotated[Signal, PlainValidator(parse_signal), _KNOWN, PlainSerializer(str)]
