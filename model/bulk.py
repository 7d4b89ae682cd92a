"""The base of the values that reports hold by the hundred thousand.

They are msgspec's structs, which are decoded ten times as fast as a `Record`, and take a tenth of
its memory. A `Record` may have them as fields.
"""

from typing import Self

import msgspec
from pydantic_core import CoreSchema, core_schema

from whichlink.model.schema import PlacedError


class Bulk(msgspec.Struct, frozen=True, kw_only=True, gc=False):
    """An immutable value. Unknown keys are ignored, so that a newer writer may add some."""

    @classmethod
    def __get_pydantic_core_schema__(cls, *_: object) -> CoreSchema:
        dump = core_schema.plain_serializer_function_ser_schema(_dumped)
        return core_schema.no_info_plain_validator_function(cls._validated, serialization=dump)

    @classmethod
    def _validated(cls, data: object) -> Self:
        if isinstance(data, cls):
            return data
        try:
            return msgspec.convert(data, cls, strict=False)
        except msgspec.ValidationError as error:
            problem, _, path = str(error).partition(" - at `$.")
            place = tuple(filter(None, path.removesuffix("`").split(".")))
            raise PlacedError(place, problem[0].lower() + problem[1:]) from None


def _dumped(value: Bulk) -> object:
    return msgspec.to_builtins(value, builtin_types=[bytes])
