"""The plan: which monitors to install and what each must measure."""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache, cached_property, lru_cache, partial
from itertools import filterfalse
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    TypeAdapter,
    ValidationError,
    field_serializer,
    field_validator,
    model_validator,
)

from whichlink.model import plan_json
from whichlink.model.errors import InputError, unknown
from whichlink.model.files import read_text, replace_text
from whichlink.model.methods import METHODS, MethodTraits
from whichlink.model.network import Network
from whichlink.model.route import Route, nodes_of
from whichlink.model.schema import (
    BulkRecord,
    Place,
    PlacedError,
    Record,
    check_format,
    describe,
    first_problem,
)
from whichlink.model.task import Port, Share, Ttl
from whichlink.model.trace import ProbeFlow
from whichlink.model.view import View

PLAN_FORMAT = 1
# Nothing is planned by these keys of nodes and links.
DESCRIPTIVE_KEYS = ("id", "interfaces", "members", "labels")
_MAX_PLAN_BYTES = 256 << 20

Role = Literal["detect", "diagnose"]

_same_number = lru_cache(1024)(float)


class Monitor(Record):
    """A tap or a prober. It bears the name of the node or link where it stands."""

    name: str
    node: str | None = None
    link: tuple[str, str] | None = None


class OwnFlow(Record):
    """A measurement's probes are the very ones that go to a target, perhaps with a shorter TTL."""

    target: str  # its node, or its address if no trace has reached it
    ttl: Ttl | None = None  # these two are given if they expire at the end of the route
    expires_at: str | None = None
    source_ports: tuple[Port, ...] = ()  # where routes split: the flows that take this one


class Measurement(BulkRecord):
    """A route, and who observes it."""

    id: str
    route: tuple[str, ...] = Field(min_length=2)
    links: tuple[str, ...] = Field(min_length=1)  # directed; tells parallel links apart
    roles: tuple[Role, ...]
    monitors: tuple[str, ...]  # at its start and, if it has an agent, its end; or the sampling taps
    flow: tuple[str, str] | None = None  # the edge nodes whose traffic the taps count
    lead_in: tuple[str, ...] | None = None  # the flow's links before the route, if it has any
    sampling_rates: tuple[Share, ...] | None = None  # the share of the flow that each tap takes
    # Where packets take several routes, of which `route` is one: the share on each link.
    shares: dict[str, Annotated[float, Field(gt=0, le=1)]] | None = None
    # With those, if traces have shown both ways of a round trip: the share in each direction.
    directed_shares: dict[str, Annotated[float, Field(gt=0, le=1)]] | None = None
    # For one branch of a split flow: whether its packets pass each of these taps.
    witnesses: dict[str, bool] | None = None
    traced: ProbeFlow | None = None  # the flow that was seen to take the route
    # Every flow between its ends takes that route, so its probes may take turns on many.
    is_only_route: bool | None = None
    own_flow: OwnFlow | None = None
    view: View | None = None  # set by a collector that takes the plan's measurement in several

    @field_validator("shares", "directed_shares")
    @classmethod
    def _share_numbers(cls, shares: dict[str, float] | None) -> dict[str, float] | None:
        """A fabric's plan has millions of shares, and only a few different ones."""
        if shares:
            shares.update(zip(shares, map(_same_number, shares.values()), strict=True))
        return shares

    @property
    def is_of_a_hop(self) -> bool:
        """Whether its probes are meant to expire on their way to a target."""
        return bool(self.own_flow and self.own_flow.ttl)

    @property
    def keeps_to_traced_flows(self) -> bool:
        return bool(self.own_flow and self.own_flow.source_ports)

    @property
    def destination(self) -> str:
        return self.own_flow.target if self.own_flow else self.route[-1]

    @property
    def weights(self) -> tuple[float, ...] | None:
        return tuple(self.shares.values()) if self.shares else None

    @property
    def taps(self) -> tuple[str, ...]:
        """The names of all taps that must count the flow."""
        return (*self.monitors, *((*(self.flow or ()), *self.witnesses) if self.witnesses else ()))

    @property
    def traffic(self) -> object:
        """A key that is equal for measurements of the same packets, such as parts of one flow."""
        return (self.flow, str(self.witnesses)) if self.flow else self.id

    def __hash__(self) -> int:
        return hash(self.id)


class Objective(Record):
    """What the planner minimized or maximized, and a bound that no plan can beat."""

    value: int | float
    bound: int | float


class Plan(Record):
    format: int = PLAN_FORMAT
    method: str
    monitors: tuple[Monitor, ...]
    measurements: tuple[Measurement, ...]
    uncovered: tuple[str, ...]
    ambiguous: tuple[tuple[str, ...], ...]
    identifiable: tuple[str, ...] | None = None  # links whose own delay and loss can be solved for
    objectives: dict[str, Objective]
    notes: tuple[str, ...] = ()
    options: dict[str, Any] = Field(default_factory=dict)
    shards: tuple[tuple[str, ...], ...] | None = None  # the links of each, with both directions
    network: Network

    @cached_property
    def traits(self) -> MethodTraits:
        return METHODS[self.method]

    @property
    def is_traced(self) -> bool:
        """Whether its network and routes were found by traces, and not given."""
        return bool(self.options.get("traced"))

    @property
    def has_targets(self) -> bool:
        """Whether its agents also probe addresses that run none."""
        return bool(self.options.get("outside"))

    @property
    def links_seen_one_way(self) -> Sequence[str]:
        """Traces between agents have crossed these one way only, so each may have a double."""
        return list(self.options.get("one_way", ())) if self.is_traced else ()

    @property
    def possible_tunnels(self) -> Sequence[str]:
        """Traces show signs that these links hide others."""
        return list(self.options.get("tunnels", ())) if self.is_traced else ()

    @cached_property
    def links(self) -> tuple[str, ...]:
        """Every link that a verdict can name: directed, except for round-trip methods."""
        return tuple(self.network.hops if self.traits.is_directed else self.network.link_hops)

    @cached_property
    def measured_links(self) -> frozenset[str]:
        """The links that some measurement crosses."""
        return frozenset(self._by_link)

    @cached_property
    def fingerprint(self) -> str:
        """Names this plan in tasks and reports, so that evidence is never read against another."""
        return self._hash[:8].hex()

    @property
    def secret(self) -> bytes:
        """A key that every collector of the plan can derive, and senders of traffic cannot."""
        return self._hash[8:]

    @cached_property
    def _hash(self) -> bytes:
        """Ports and labels are left out, so that they can change while the agents measure on."""
        data = self._without_measurements()
        for part in (*data["network"].get("nodes", {}).values(), *data["network"].get("links", ())):
            for key in DESCRIPTIVE_KEYS:
                part.pop(key, None)
        digest = hashlib.sha256()
        for piece in self._json_pieces(data):
            digest.update(piece.encode())
        return digest.digest()

    @cached_property
    def edition(self) -> str:
        """A hash of the plan that, unlike the fingerprint, covers the ports and labels too."""
        parts = (*self.network.nodes.values(), *self.network.links)
        said = [[getattr(part, key, None) for key in DESCRIPTIVE_KEYS] for part in parts]
        return hashlib.sha256(self._hash + json.dumps(said).encode()).hexdigest()[:16]

    def links_named(self, name: str) -> set[str]:
        """Return the plan's names for a link or a direction, however that was spelled."""
        hops = self.network.hops_named(name)
        return {hop.name if self.traits.is_directed else hop.link for hop in hops}

    def links_of_shard(self, shard: int) -> frozenset[str]:
        """Return the links that a shard judges."""
        own = self.shards[shard] if self.shards else ()
        return frozenset(link for name in own for link in self.links_named(name))

    def links_of(self, measurement: Measurement) -> tuple[str, ...]:
        """Return the links that a measurement crosses, in order."""
        if measurement.shares:
            return tuple(measurement.shares)
        if self.traits.is_directed:
            return measurement.links
        return tuple(map(self._link_of_hop.__getitem__, measurement.links))

    def measurements_across(self, links: Iterable[str]) -> Iterator[Measurement]:
        """Yield the measurements that cross any of these links, once for each such link."""
        for link in links:
            yield from self._by_link.get(link, ())

    @cached_property
    def _link_of_hop(self) -> dict[str, str]:
        return {name: hop.link for name, hop in self.network.hops.items()}

    @cached_property
    def _by_link(self) -> dict[str, list[Measurement]]:
        by_link: dict[str, list[Measurement]] = {}
        for measurement in self.measurements:
            for link in self.links_of(measurement):
                by_link.setdefault(link, []).append(measurement)
        return by_link

    def route_of(self, measurement: Measurement) -> Route:
        return tuple(self.network.hops[name] for name in measurement.links)

    def to_json(self) -> str:
        return "".join(self._json_pieces(self._without_measurements()))

    def _without_measurements(self) -> dict[str, Any]:
        empty = self.model_copy(update={"measurements": ()})
        return empty.model_dump(mode="json", exclude_none=True)

    def _json_pieces(self, data: dict[str, Any]) -> Iterator[str]:
        dump = partial(Measurement.model_dump, mode="json", exclude_none=True)
        return plan_json.pieces(data, self.measurements, dump)

    def save(self, path: str | os.PathLike[str]) -> None:
        replace_text(Path(path), self.to_json())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        text = read_text(Path(path), _MAX_PLAN_BYTES)
        with suppress(KeyError, RecursionError, ValueError):
            return cls.model_validate(plan_json.parsed(text, _measurement_lists().validate_json))
        try:  # the whole text gives the place of what is wrong
            return cls.model_validate_json(text)
        except ValidationError as error:
            raise InputError(
                f"{path}: not a plan from 'whichlink plan': {describe(*first_problem(error))}"
            ) from None

    @field_serializer("network")
    def _write_network(self, network: Network) -> dict[str, Any]:
        return network.as_data()

    @field_validator("method")
    @classmethod
    def _check_method(cls, method: str) -> str:
        _ = METHODS[method]  # an unknown one raises an error
        return method

    @model_validator(mode="before")
    @classmethod
    def _check_format(cls, data: Any) -> Any:
        check_format(data, PLAN_FORMAT)
        return data

    @model_validator(mode="after")
    def _check_references(self) -> Self:
        for index, monitor in enumerate(self.monitors):
            sites = self.network.link_hops if monitor.link else self.network.nodes
            if monitor.name not in sites:
                raise PlacedError(("monitors", index), unknown("site", monitor.name, sites))
        monitors = {monitor.name for monitor in self.monitors}
        given = sorted(link for links in self.shards or () for link in links)
        if self.shards is not None and given != sorted(self.network.link_hops):
            raise PlacedError(("shards",), "each link must be in exactly one")
        ids: set[str] = set()
        for index, measurement in enumerate(self.measurements):
            if measurement.id in ids:
                raise PlacedError(("measurements", index), f"id {measurement.id!r} is used twice")
            ids.add(measurement.id)
            self._check_measurement(measurement, monitors, ("measurements", index))
        return self

    def _check_measurement(
        self, measurement: Measurement, monitors: set[str], place: Place
    ) -> None:
        links = self.network.hops if self.traits.is_directed else self.network.link_hops
        for what, names, known in (
            ("link", measurement.links + (measurement.lead_in or ()), self.network.hops),
            ("link", measurement.directed_shares or (), self.network.hops),
            ("monitor", measurement.taps, monitors),
            ("link", measurement.shares or (), links),
            ("node", measurement.flow or (), self.network.nodes),
        ):
            for name in filterfalse(known.__contains__, names):
                raise PlacedError(place, unknown(what, name, known))
        if nodes_of(self.route_of(measurement)) != measurement.route:
            raise PlacedError(place, "its links do not follow its route")
        method, traits = self.method, self.traits
        if (
            traits.is_directed
            and not traits.sends_probes
            and (len(measurement.monitors) != 2 or not measurement.flow)
        ):
            raise PlacedError(place, f"a {method} measurement needs two monitors and a flow")
        rates = measurement.sampling_rates or ()
        if not traits.judges_links and not (
            measurement.flow and len(rates) == len(measurement.monitors)
        ):
            raise PlacedError(
                place, f"a {method} measurement needs a flow, and a rate for each monitor"
            )
        if traits.has_stations and len(measurement.monitors) != 1:
            raise PlacedError(place, f"a {method} measurement needs one monitor")
        if traits.sends_probes and measurement.monitors[:1] != measurement.route[:1]:
            raise PlacedError(place, "its first monitor must stand where its route starts")


@cache
def _measurement_lists() -> TypeAdapter[list[Measurement]]:
    return TypeAdapter(list[Measurement])
