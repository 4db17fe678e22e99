"""Collects what is wrong with a config, so that all of it can be reported at once."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from pydantic import ValidationError

from loopwright.errors import InputError
from loopwright.sdk import Params
from loopwright.sdk.params import explain

M = TypeVar("M", bound=Params)
_MOST_SHOWN = 200


@dataclass(frozen=True, slots=True)
class Place:
    """Where something was written: a file, or a row of one, and a dotted key."""

    source: str
    key: str = ""

    def __truediv__(self, key: object) -> "Place":
        return Place(self.source, ".".join(filter(None, (self.key, str(key)))))

    def __str__(self) -> str:
        return f"{self.source}, {self.key}" if self.key else self.source


@dataclass
class Findings:
    errors: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def error(self, place: Place, text: object) -> None:
        self.errors.append(f"{place}: {text}".rstrip())

    def warn(self, place: Place, text: str) -> None:
        self.warnings.append(f"{place}: {text}")

    def validate(
        self,
        model: type[M],
        values: Mapping[str, Any],
        place: Place,
        context: Mapping[str, Any],
        stand_ins: Mapping[str, Any] | None = None,
    ) -> M | None:
        """The validated section.

        With `stand_ins`, wrong keys are replaced or left out, so that checking can go on.
        """
        try:
            return model.model_validate(values, context=context)
        except ValidationError as error:
            for key, text in explain(model, error):
                self.error(place / key, text)
            wrong = {item["loc"][0] for item in error.errors() if item["loc"]}
        if stand_ins is None:
            return None
        rest = {key: value for key, value in values.items() if key not in wrong}
        rest |= {key: value for key, value in stand_ins.items() if key in wrong}
        return Findings().validate(model, rest, place, context)

    def refuse_if_wrong(self) -> None:
        if len(self.errors) == 1:
            raise InputError(self.errors[0])
        if self.errors:
            lines = [f"the config has {len(self.errors)} mistakes", *self.errors[:_MOST_SHOWN]]
            if more := self.errors[_MOST_SHOWN:]:
                lines.append(f"and {len(more)} more")
            raise InputError("\n  ".join(lines))
