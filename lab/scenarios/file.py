"""The keys of a scenario file, and how one is read."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from whichlink.collector.profiles import parse_profile
from whichlink.lab.control import AgentOptions
from whichlink.lab.events import AnyFault, AnyTraffic
from whichlink.lab.events.base import Seconds
from whichlink.lab.features import Features
from whichlink.lab.scenarios.answers import AnyExpectation
from whichlink.model.errors import InputError
from whichlink.model.files import read_text
from whichlink.model.methods import METHODS
from whichlink.model.network import Network
from whichlink.model.schema import TypedRecord, check_format, first_problem
from whichlink.planner import read_network
from whichlink.planner.formats.source import Source

SCENARIO_FORMAT = 1

Backend = Literal["lab", "simulator"]
RoleKind = Literal["link", "edge", "router", "monitor"]

_MAX_BYTES = 1 << 20
_NETWORKS_FOLDER = "networks"


def _read_if_named(network: Any, info: ValidationInfo) -> Any:
    return read_network(Path(info.context or "", network)) if isinstance(network, str) else network


def _check_method(method: str) -> str:
    if not METHODS[method].judges_links:
        raise ValueError(f"the {method} method names no link")
    return method


def _check_profile(text: str) -> str:
    parse_profile(text)
    return text


NetworkOrFile = Annotated[Network, BeforeValidator(_read_if_named)]


class Growth(TypedRecord):
    """How many nodes the seed adds to the network at random."""

    routers: int = Field(default=0, ge=0, le=200)
    edges: int = Field(default=0, ge=0, le=50)


class Told(TypedRecord):
    """What whichlink is told, where that is not the truth."""

    network: NetworkOrFile | None = None
    link_addresses: bool = True


class KnownFailure(TypedRecord):
    why: str
    only_in: Backend | None = None
    tries: int = Field(default=1, ge=1, le=20)  # runs, for a case that fails only sometimes

    @model_validator(mode="before")
    @classmethod
    def _text_is_the_reason(cls, data: Any) -> Any:
        return {"why": data} if isinstance(data, str) else data


class ScenarioFile(TypedRecord):
    format: int
    title: str
    method: Annotated[str, AfterValidator(_check_method)]
    discover: bool = False  # the collector gets no plan, and each edge has an agent
    network: NetworkOrFile | None = None
    random: Growth = Growth()
    lans: tuple[str, ...] = ()
    tunnels: tuple[tuple[str, str], ...] = ()
    routers: Features = Features()
    ipv6: bool = False  # in the place of IPv4
    dual_stack: bool = False
    offloads: bool = False
    told: Told = Told()
    stations: tuple[str, ...] = ()
    profiles: tuple[Annotated[str, AfterValidator(_check_profile)], ...] = ()
    agents: dict[str, AgentOptions] = Field(default_factory=dict)
    interval: Seconds = Field(default=1.0, ge=0.5, le=60)
    duration: Seconds = Field(gt=0)
    roles: dict[Annotated[str, Field(pattern=r"^\w+$")], RoleKind] = Field(default_factory=dict)
    traffic: tuple[AnyTraffic, ...] = ()
    events: tuple[AnyFault, ...] = ()
    expect: tuple[AnyExpectation, ...] = Field(min_length=1)
    may_blame: tuple[str, ...] = ()
    known_failure: KnownFailure | None = None

    def is_known_to_fail(self, backend: Backend) -> bool:
        return self.known_failure is not None and self.known_failure.only_in in (None, backend)

    @model_validator(mode="before")
    @classmethod
    def _check_format(cls, data: Any) -> Any:
        check_format(data, SCENARIO_FORMAT)
        return data


def read_scenario(path: Path) -> tuple[ScenarioFile, Source]:
    """The source lets later checks say where in the file a value stands."""
    # What was copied from a wiki comes in a code fence. Line numbers stay as they are.
    source = Source(str(path), re.sub(r"(?m)^```\w*$", "", read_text(path, _MAX_BYTES)))
    if source.document is None:
        raise InputError(f"{path}: the file is empty")
    try:
        return ScenarioFile.model_validate(source.get(dict), context=path.parent), source
    except ValidationError as error:
        place, problem = first_problem(error)
        raise source.at(place).error(problem) from None


def scenario_paths(paths: Iterable[Path]) -> list[Path]:
    """A folder stands for the YAML files below it, except those in a folder named `networks`."""
    found: list[Path] = []
    for path in paths:
        files = [path]
        if path.is_dir():
            below = sorted([*path.rglob("*.yaml"), *path.rglob("*.yml")])
            files = [file for file in below if _NETWORKS_FOLDER not in file.relative_to(path).parts]
        if not files:
            raise InputError(f"{path}: this folder holds no scenario")
        found += files
    return list(dict.fromkeys(found))
