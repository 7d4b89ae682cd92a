"""Holds what the collector knows of the network now: its plan, and what the routers have said."""

import logging
from collections.abc import Callable, Collection, Mapping, Sequence
from enum import IntEnum
from math import inf
from types import MappingProxyType
from typing import NamedTuple

from whichlink.model.network import Network
from whichlink.model.plan import Plan
from whichlink.model.verdict import Topology

log = logging.getLogger(__name__)

_INTERVALS_TO_CONVERGE = 2  # routers list a change before they forward by it


class PlanUpdate(NamedTuple):
    """This is what a look at the network has found. A field of None is as it was before."""

    looked_at: float  # on the steady clock
    plan: Plan | None = None
    lost_links: tuple[str, ...] = ()
    restored_by: tuple[str, ...] = ()
    withdrawn: tuple[str, ...] | None = None
    problem: str | None = None
    is_new_problem: bool = False
    is_reload: bool = False  # the operator asked for it
    file: Network | None = None  # under discovery, where it only adds names to the map


class TraceRequest(IntEnum):
    """Why the investigator wants a measurement's route traced. The later are more urgent."""

    AGAIN = 1  # it still shows something odd
    NEWS = 2  # it has just begun to
    AWAITED = 3  # its readings, or a link's test, wait for the trace
    AWAITED_AND_DEAD = 4  # and nothing gets through it


class TracedRoute(NamedTuple):
    time: float
    routers: tuple[str | None, ...]  # between its ends; None for a silent or unknown one
    is_whole: bool = True  # it has reached its target


class RouteNews(NamedTuple):
    """This is what routers and traces have said of the routes. Measurements go by their names."""

    withdrawn: Sequence[str] | None = None  # links; None until the network has been read
    # When a measurement's route was last seen to be the plan's; infinite if nothing can see that.
    checked_at: Callable[[str], float] = lambda measurement: inf
    moving: Collection[str] = ()  # the measurements whose routes traces have put in doubt
    traces: Mapping[str, TracedRoute] = MappingProxyType({})  # of a plan that was not traced
    ends: Mapping[str, str] = MappingProxyType({})  # the last routers of traces that ended early
    strained_routers: Collection[str] = ()  # whose policers a link's test may be using up


NO_NEWS = RouteNews()


class TopologyState:
    def __init__(self, plan: Plan, now: float, interval_s: float) -> None:
        self.plan = plan
        self.warnings: tuple[str, ...] = ()
        self._interval_s = interval_s
        self._summary = Topology(plan=plan.fingerprint, edition=plan.edition, planned_at=now)
        self._withdrawn: tuple[str, ...] | None = None
        self._routers_asked_at = inf  # unless they are asked at all
        self._new_routes: set[str] = set()  # the measurements that the last plan has changed

    @property
    def withdrawn(self) -> list[str] | None:
        if self._withdrawn is None:
            return None
        return [link for link in self._withdrawn if link in self.plan.network.link_hops]

    def summary(self, offset_s: float) -> Topology:
        """`offset_s` is how far the time of day is ahead of the steady clock."""
        planned_at = self._summary.planned_at + offset_s
        return self._summary.with_fields(planned_at=planned_at, warnings=self.warnings)

    def checked_at(self, measurement: str, now: float) -> float:
        """Return when the routers were last seen to route a measurement as the plan does."""
        converged_at = self._summary.planned_at + _INTERVALS_TO_CONVERGE * self._interval_s
        if now < converged_at and measurement in self._new_routes:
            return -inf
        return self._routers_asked_at

    def follow(self, update: PlanUpdate, now: float, is_live: bool) -> None:
        """`is_live` says that the routers were asked."""
        errors = self._summary.read_errors + update.is_new_problem
        self._summary = self._summary.with_fields(problem=update.problem, read_errors=errors)
        # Were the routers not to answer, waiting for them would hold back every incident.
        self._routers_asked_at = update.looked_at if is_live and not update.problem else inf
        if update.withdrawn is not None:
            self._withdrawn = update.withdrawn
        before = self.plan
        self.plan = plan = update.plan or before
        self._summary = self._summary.with_fields(edition=plan.edition)
        if plan.fingerprint == before.fingerprint:
            return
        old_routes = {one.links for one in before.measurements}
        self._new_routes = {one.id for one in plan.measurements if one.links not in old_routes}
        self._summary = self._summary.with_fields(
            plan=plan.fingerprint,
            planned_at=now,
            lost_links=update.lost_links,
            restored_by=update.restored_by,
        )
        log.info("moved to plan %s, of %d measurements", plan.fingerprint, len(plan.measurements))
        if update.lost_links:
            sites = " and ".join(update.restored_by)
            advice = f"; an agent at {sites} would" if sites else ""
            log.warning("the agents no longer cover %s%s", ", ".join(update.lost_links), advice)
