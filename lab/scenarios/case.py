"""A scenario with one seed's network and places, checked and ready to run."""

import random
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from whichlink.collector.profiles import parse_profile
from whichlink.collector.settings import Settings
from whichlink.collector.topology.discovery.mesh import Mesh
from whichlink.lab.addresses import ip_version_of
from whichlink.lab.control import Script
from whichlink.lab.discovered import with_agents_at_edges
from whichlink.lab.events import faults
from whichlink.lab.events.base import Event
from whichlink.lab.events.deployment import deployment_of
from whichlink.lab.events.places import check_places
from whichlink.lab.experiment import greedy_plan
from whichlink.lab.scenarios import answers
from whichlink.lab.scenarios.file import Growth, ScenarioFile, read_scenario
from whichlink.lab.scenarios.networks import networks_of
from whichlink.lab.wiring import Wiring, nodes_with_agents
from whichlink.model.errors import InputError, unknown
from whichlink.model.plan import Plan
from whichlink.model.schema import Place, PlacedError

_KEYS_WITH_ROLES = "traffic", "events", "expect", "may_blame"
_ON_PROCESSES = faults.OnAgent, faults.CollectorKilled, faults.DiskFull


@dataclass(frozen=True)
class Case:
    file: ScenarioFile  # with each role replaced by its place
    seed: int
    script: Script  # the truth
    plan: Plan  # all that whichlink knows; under discovery, it does not get this
    settings: Settings

    @property
    def agent_names(self) -> set[str]:
        """These are the names of all agents that run at some time."""
        names = {monitor.name for monitor in self.plan.monitors}
        for event in self.file.events:
            names.update(deployment_of(self.plan, [event]).agents.values())
        return names


def load_case(path: Path, seed: int = 0, grow: int = 0) -> Case:
    """`grow` adds so many random routers to the network, and half as many edges."""
    file, source = read_scenario(path)
    if grow:
        growth = Growth(routers=file.random.routers + grow, edges=file.random.edges + grow // 2)
        file = file.with_fields(random=growth)
    try:
        return case_of(file, seed)
    except PlacedError as error:
        raise source.at(error.place).error(str(error)) from None


def case_of(file: ScenarioFile, seed: int) -> Case:
    """Raise a `PlacedError` that points at the key at fault."""
    wiring, told = networks_of(file, seed)
    with _at("method"):
        plan = greedy_plan(told, file.method, ip_version_of(told))
    if file.discover:
        if file.method != Mesh.method:
            raise PlacedError(("discover",), f"this needs the method {Mesh.method}")
        plan = with_agents_at_edges(plan)
    wiring = wiring.with_fields(with_agents=nodes_with_agents(plan))
    with _at("routers"):
        file.routers.check(wiring.network, wiring.core, ip_version_of(told))
    with _at("profiles"):
        profiles = tuple(map(parse_profile, file.profiles or ["default"]))
        settings = Settings(file.interval, profiles=profiles)
        settings.check(plan)
    file = _with_places(file, plan, seed)
    _check_monitors(file, wiring, plan)
    _check_events(file, wiring, plan)
    _check_answers(file, plan)
    script = Script(wiring=wiring, events=(*file.events, *file.traffic), agents=file.agents)
    return Case(file, seed, script, plan, settings)


@contextmanager
def _at(*place: str | int) -> Iterator[None]:
    try:
        yield
    except (InputError, PlacedError) as error:
        inside: Place = getattr(error, "place", ())
        raise PlacedError((*place, *inside), str(error)) from None


def _with_places(file: ScenarioFile, plan: Plan, seed: int) -> ScenarioFile:
    """Draw a different place for each role, and put it wherever `$role` stands."""
    if not file.roles:
        return file
    rng, network = random.Random(f"roles {seed}"), plan.network
    monitors = [monitor.name for monitor in plan.monitors]
    pools = {
        "link": [link for link in plan.links if link not in plan.uncovered],
        "edge": list(network.edge_nodes),
        "router": [
            n for n, node in network.nodes.items() if not (node.edge or node.lan or n in monitors)
        ],
        "monitor": monitors,
    }
    places: dict[str, str] = {}
    for role, kind in file.roles.items():
        if not (free := [place for place in pools[kind] if place not in places.values()]):
            raise PlacedError(("roles", role), f"the network has no further {kind}")
        places[role] = rng.choice(free)

    def placed(value: Any) -> Any:
        if isinstance(value, str):
            return re.sub(r"\$(\w+)", lambda role: places.get(role[1], role[0]), value)
        if isinstance(value, dict):
            return {key: placed(item) for key, item in value.items()}
        return list(map(placed, value)) if isinstance(value, tuple) else value

    return file.with_fields(**placed(file.model_dump(include=set(_KEYS_WITH_ROLES))))


def _check_monitors(file: ScenarioFile, wiring: Wiring, plan: Plan) -> None:
    if file.stations and not plan.traits.has_stations:
        raise PlacedError(("stations",), f"the {file.method} method has none; mark edges instead")
    monitors, network = [monitor.name for monitor in plan.monitors], wiring.network
    sites = {*network.link_spellings, *(wiring.edges_with_hosts or network.nodes)} - {*file.lans}
    for name in (name for name in monitors if name not in sites):
        raise PlacedError(("told",), f"the plan has a monitor at {name!r}, where none can stand")
    for name, options in file.agents.items():
        if name not in monitors:
            raise PlacedError(("agents", name), unknown("agent", name, monitors))
        own = [hop.name for hop in network.hops.values() if hop.tail == name]
        if options.interface and (options.interface not in own or not plan.traits.sends_probes):
            problem = f"expected a link from a prober, such as {name}->NEIGHBOUR"
            raise PlacedError(("agents", name, "interface"), problem)


def _check_events(file: ScenarioFile, wiring: Wiring, plan: Plan) -> None:
    for key, events in (("traffic", file.traffic), ("events", file.events)):
        for index, event in enumerate(events):
            with _at(key, index):
                check_places(event, wiring, plan)
                _check_mode(event, file, plan)
                if (event.at or 0) >= file.duration:
                    raise PlacedError(("at",), "the run has ended by then")
                if isinstance(event, (*_ON_PROCESSES, faults.Partition)) and event.at is None:
                    raise PlacedError(("at",), "this is required, since whichlink must run first")
                ends = (event.at or 0) + (event.length or file.duration)
                if isinstance(event, faults.CollectorKilled) and ends >= file.duration:
                    raise PlacedError(("for",), "the collector must be back before the run ends")


def _check_mode(event: Event, file: ScenarioFile, plan: Plan) -> None:
    if isinstance(event, faults.UNDER_DISCOVERY) and not file.discover:
        raise PlacedError(("kind",), "this needs 'discover: true'")
    if isinstance(event, faults.WITH_A_PLAN) and file.discover:
        raise PlacedError(("kind",), "under discovery there is no plan")
    if new := _new_name(event):
        key, name, owner = new
        others = (other for other in map(_new_name, file.events) if other and other[2] != owner)
        if name in plan.network.nodes or any(other[1] == name for other in others):
            raise PlacedError((key,), "another node has that name, or gets it")
    if isinstance(event, faults.AgentRevoked) and event.length is not None:
        raise PlacedError(("for",), "a key is revoked for good")


def _new_name(event: Event) -> tuple[str, str, str] | None:
    """Return the key that gives a new name, that name, and the node that gets it."""
    if isinstance(event, faults.Rename):
        return "to", event.to, event.node
    if isinstance(event, faults.AgentReplaced):
        return "by", event.by, event.agent
    return None


def _check_answers(file: ScenarioFile, plan: Plan) -> None:
    monitors = [monitor.name for monitor in plan.monitors]
    for index, link in enumerate(file.may_blame):
        with _at("may_blame", index):
            plan.links_named(link)
    for index, expected in enumerate(file.expect):
        with _at("expect", index):
            if expected.links != (answers.ALL,) or isinstance(expected, answers.Accusation):
                for link in expected.links:
                    plan.links_named(link)
            if isinstance(expected, answers.Trouble) and expected.trouble not in monitors:
                raise PlacedError(("trouble",), unknown("agent", expected.trouble, monitors))
            for key in ("after", "by", "until"):
                if (getattr(expected, key, None) or 0) > file.duration:
                    raise PlacedError((key,), "the run has ended by then")
