"""Connects the collector to its sockets, its database and the clock."""

import gc
import logging
import resource
import signal
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

import zmq

from whichlink.collector.discovering import DISCOVERED
from whichlink.collector.endpoints import http_listener
from whichlink.collector.export.demands import write_demands
from whichlink.collector.export.web.server import WebOptions, serving
from whichlink.collector.intake.counters.poller import CounterPoller, Prometheus
from whichlink.collector.intake.key_rules import last_expiry
from whichlink.collector.intake.listener import Keys, Listener
from whichlink.collector.service import Service
from whichlink.collector.settings import Settings
from whichlink.collector.storage.store import Retention, Store
from whichlink.collector.targets.resolver import Resolver
from whichlink.collector.targets.specs import Targets
from whichlink.collector.topology.discovery.discovery import Discovery
from whichlink.collector.topology.discovery.mesh import Mesh
from whichlink.collector.topology.discovery.mesh_and_star import MeshAndStar
from whichlink.collector.topology.discovery.star import Star
from whichlink.collector.topology.follower import Follower, Sources
from whichlink.collector.topology.replanner import PlanFollower
from whichlink.model.background import Background, logging_in_the_background
from whichlink.model.clock import steady_time
from whichlink.model.errors import InputError
from whichlink.model.keys import AllowList
from whichlink.model.plan import Plan
from whichlink.model.verdict import FlowEstimate

log = logging.getLogger(__name__)

_OBJECTS_BETWEEN_COLLECTIONS = 500_000
_LOOK_UP_EVERY_S = 5.0


@dataclass(frozen=True)
class Setup:
    plans: Mapping[str, Plan]  # none, to discover the network
    sources: Mapping[str, Sources]  # for each plan
    settings: Settings
    listen: str
    keys: Keys | None
    web: WebOptions
    database: Path | None
    retention: Retention
    relearn: bool
    demands: Path | None
    counters: Prometheus | None = None
    shards: int | None = None  # under discovery; a plan has its own
    targets: Targets | None = None


def followers_of(setup: Setup) -> dict[str, Follower]:
    if not setup.plans:
        return {DISCOVERED: Follower(setup.sources[DISCOVERED])}
    return {
        name: PlanFollower(plan, setup.sources[name], setup.settings.check_shard)
        for name, plan in setup.plans.items()
    }


def run_collector(setup: Setup) -> None:
    """Collect until SIGINT or SIGTERM."""
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    followers = followers_of(setup)
    discovery = None
    star = Star(None, label=setup.targets.label) if setup.targets else None
    if not setup.plans:
        scheme = MeshAndStar(star) if star else Mesh()
        discovery = Discovery(scheme, setup.settings.interval_s, setup.shards)
        # The file comes first, or the stored map would lose its names for a moment.
        if (first := followers[DISCOVERED].poll()).problem:
            raise InputError(first.problem)
        discovery.scheme.take_file(first.file)
    if setup.keys and not setup.keys.allow_list.exists():
        with AllowList.locked(setup.keys.allow_list, may_be_new=True) as empty:
            empty.save(setup.keys.allow_list)
    stops: list[int] = []

    def reload(*_: object) -> None:
        for follower in followers.values():
            follower.reload()

    signal.signal(signal.SIGHUP, reload)
    with ExitStack() as stack:
        stack.enter_context(logging_in_the_background())
        store = stack.enter_context(closing(Store(setup.database, setup.retention)))
        service = Service(
            setup.plans,
            setup.settings,
            store,
            steady_time(),
            setup.relearn,
            discovery=discovery,
            stores_on_a_thread=True,
        )
        # Otherwise half the time would go into looking for cycles, which reports never have.
        gc.freeze()
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        stack.callback((context := zmq.Context()).destroy, linger=200)
        http = stack.enter_context(http_listener(setup.web.address))
        listener = Listener(context, setup.listen, setup.keys)
        stack.enter_context(serving(service, http, setup.web))
        pollers = {
            collector: CounterPoller(
                setup.counters, collector.plan.network, setup.settings.interval_s
            )
            for collector in service.collectors.values()
            if setup.counters
        }
        for follower in followers.values():
            stack.enter_context(follower.running())
        for poller in pollers.values():
            stack.enter_context(poller.running())
        for number in (signal.SIGINT, signal.SIGTERM):  # between steps, not in the midst of one
            signal.signal(number, lambda number, _: stops.append(number))
        demands = stack.enter_context(closing(_DemandsFile(setup.demands)))
        resolver = Resolver(setup.targets.specs if setup.targets else list)
        if star:
            stack.enter_context(resolver.running(_LOOK_UP_EVERY_S))
        allow_list = None
        while not stops:
            if star and resolver.has_looked:
                star.take_targets(resolver.targets, resolver.problems)
            if (latest := listener.allow_list) and latest is not allow_list:
                allow_list = latest
                service.token_expiry = last_expiry(latest, time.time())
                service.keep_agents(set(latest.monitors.values()), steady_time())
            for collector, poller in pollers.items():
                collector.counters = poller.exchange(collector.plan.network, collector.suspects)
            _step(service, listener, followers, setup)
            demands.follow(service)
        listener.send(service.stop(steady_time()))
    log.info("stopped")


def _step(
    service: Service, listener: Listener, followers: Mapping[str, Follower], setup: Setup
) -> None:
    listener.serve(service)
    for name, follower in followers.items():
        while not follower.updates.empty():
            is_live = bool(setup.sources[name].command)
            update = follower.updates.get()
            listener.send(service.collectors[name].follow(update, steady_time(), is_live))
    listener.send(service.tick(steady_time(), time.time()))


class _DemandsFile:
    """Writes the latest flows on a thread of its own."""

    def __init__(self, path: Path | None) -> None:
        self._path, self._thread = path, Background("demands", self._write)
        self._flows: Sequence[FlowEstimate] = ()
        self._latest: dict[str, Sequence[FlowEstimate]] = {}

    def follow(self, service: Service) -> None:
        for name, collector in service.collectors.items() if self._path else ():
            if (flows := collector.verdict.flows) and flows is not self._latest.get(name):
                self._flows = self._latest[name] = flows
                self._thread.wake()

    def close(self) -> None:
        self._thread.close()

    def _write(self) -> None:
        try:
            if self._path and self._flows:
                write_demands(self._path, self._flows)
        except InputError as error:
            log.warning("%s", error)
