"""What all validated records share: their base classes, and errors that say where."""

from functools import cache
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from whichlink.model.errors import unknown

Place = tuple[str | int, ...]
"""Keys and indexes that lead to a value, such as ``("links", 3, "ends")``."""

_SHAPES = {
    "tuple_type": "a list",
    "dict_type": "a mapping",
    "model_type": "a mapping",
    "string_type": "text",
}


class PlacedError(ValueError):
    """Raised by a validator to point at a value inside the record that it checks."""

    def __init__(self, place: Place, message: str) -> None:
        super().__init__(message)
        self.place = place


class Record(BaseModel):
    """An immutable value. Unknown keys are ignored, so that a newer writer may add some."""

    model_config = ConfigDict(
        frozen=True,
        allow_inf_nan=False,
        validate_by_name=True,
        serialize_by_alias=True,
        defer_build=True,
    )

    def with_fields(self, **changes: object) -> Self:
        """A validated copy with some fields changed."""
        fields = {name: getattr(self, name) for name in type(self).model_fields}
        return self.model_validate(fields | changes)


class BulkRecord(Record):
    """A record that a collector holds by the hundred thousand."""

    def model_post_init(self, context: object, /) -> None:
        # Pydantic's set of the fields that were given takes more memory than all their values.
        shared = _shared_set(frozenset(self.model_fields_set))
        object.__setattr__(self, "__pydantic_fields_set__", shared)
        # The instances of a plain class share their dictionaries' keys, and so take half as much.
        plain = _plain_class(type(self))()
        for name, value in vars(self).items():
            setattr(plain, name, value)
        object.__setattr__(self, "__dict__", vars(plain))


@cache
def _plain_class(record: type) -> type:
    return type(record.__name__, (), {})


@cache
def _shared_set(names: frozenset[str]) -> set[str]:
    return set(names)


class TypedRecord(Record):
    """A record that people type, where an unknown key is most likely a misspelling."""

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if isinstance(data, dict):
            fields = cls.__pydantic_fields__
            for key in data:
                if key not in fields:
                    keys = [field.alias or name for name, field in fields.items()]
                    if key not in keys:
                        raise PlacedError((key,), unknown("key", str(key), keys))
        return data


def first_problem(error: ValidationError) -> tuple[Place, str]:
    """Where validation first failed, and why."""
    detail = error.errors()[0]
    place = tuple(step for step in detail["loc"] if step != "[key]")
    cause = detail.get("ctx", {}).get("error")
    if isinstance(cause, PlacedError):
        place += cause.place
    if isinstance(cause, ValueError):
        message = str(cause)
    elif detail["type"] == "missing":
        message = "this is required"
    else:
        shape = _SHAPES.get(detail["type"])
        message = f"expected {shape}" if shape else detail["msg"][0].lower() + detail["msg"][1:]
        if isinstance(detail["input"], str | int | float) and place:
            message += f", got {detail['input']!r:.60}"
    return place, message


def describe(place: Place, problem: str) -> str:
    """
    >>> describe(("links", 3, "ends"), "this is required")
    'links[3].ends: this is required'
    """
    steps = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in place)
    steps = steps.removeprefix(".")
    return f"{steps if steps.isprintable() else repr(steps)}: {problem}" if place else problem


def check_format(data: Any, supported: int) -> None:
    """Refuse a stored format that this release does not know, before its keys confuse anyone."""
    if isinstance(data, dict) and str(data.get("format", supported)) != str(supported):
        raise PlacedError(
            ("format",), f"this release reads format {supported}, not {data['format']!r}"
        )
