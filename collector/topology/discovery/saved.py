"""The database keeps what discovery has found in this form, so that names outlast a restart."""

from typing import Any

from pydantic import Field, field_serializer, model_validator

from whichlink.model.network import Network
from whichlink.model.schema import Record, check_format
from whichlink.model.trace import Hops, Host

MAP_FORMAT = 1


class SavedFlow(Record):
    key: tuple[str, str, int]
    routes: tuple[tuple[Hops, str | None], ...]  # each way's hops and end
    is_measured: bool


class SavedMap(Record):
    format: int = MAP_FORMAT
    hosts: dict[str, Host]
    flows: tuple[SavedFlow, ...]
    aliases: tuple[tuple[str, str], ...]
    recorded: tuple[tuple[str, str, Hops, Hops], ...] = ()
    network: Network
    left_at: dict[str, float]
    left_by: dict[str, tuple[tuple[str, ...], ...]] = Field(default_factory=dict)
    led_to: dict[str, tuple[str, ...]] = Field(default_factory=dict)
    walks: tuple[tuple[Hops, float], ...]

    @field_serializer("network")
    def _write_network(self, network: Network) -> dict[str, Any]:
        return network.as_data()

    @model_validator(mode="before")
    @classmethod
    def _check_format(cls, data: Any) -> Any:
        check_format(data, MAP_FORMAT)
        return data
