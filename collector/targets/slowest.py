"""Finds the slowest stretch among all routes to a target."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from whichlink.collector.targets.observed import Hops, Observed
from whichlink.collector.targets.stretches import HopDelay, slowest_stretch
from whichlink.model.target import HopStatus, SlowestStretch

_NEARLY = 0.8


class _Placed(NamedTuple):
    stretch: SlowestStretch
    link: str | None
    end_ttl: int


def slowest_fields(observed: Observed) -> dict[str, Any]:
    """Behind the place where routes meet, a hop's figures may be of another branch's flows.

    So each branch is also weighed by itself, and of equal stretches the earliest is taken.
    """
    found = []
    for route in observed.routes:
        delays = list(filter(None, (_delay_of(hop, observed) for hop in route)))
        found.append(_placed(delays, route))
        if on_its_branch := _placed_on_its_branch(delays, route, observed):
            found.insert(0, on_its_branch)
    largest_ms = max(one.stretch.added_ms for one in found)
    equal = (one for one in found if one.stretch.added_ms >= _NEARLY * largest_ms)
    first = min(equal, key=lambda one: one.end_ttl)
    may_be_two_modes = observed.own.spread_ms >= _NEARLY * largest_ms
    is_placed = observed.is_searched or not may_be_two_modes
    return {"slowest": first.stretch, "slowest_link": first.link if is_placed else None}


def _placed_on_its_branch(
    delays: Sequence[HopDelay], route: Hops, observed: Observed
) -> _Placed | None:
    if not (meeting := _meeting_ttl(route, observed.routes)):
        return None
    branch = [hop for hop in delays if hop.ttl < meeting]
    address = route[meeting - 1].address or ""
    own = observed.others.get((address, route[meeting - 1].link or ""))
    if own and own.delay_ms is not None:
        branch.append(HopDelay(meeting, address, own.delay_ms, own.wait_ms))
    end = delays[-1]._replace(delay_ms=observed.own.upper_delay_ms)
    end_ttl = _placed([*branch, end], route).end_ttl
    waits_ms = [hop.wait_ms for hop in branch if hop.ttl == end_ttl]
    return _placed([*branch, end._replace(wait_ms=waits_ms[0])], route) if waits_ms else None


def _placed(delays: Sequence[HopDelay], route: Hops) -> _Placed:
    """The stretch has no link yet while a router within it lacks figures."""
    start, stretch = slowest_stretch(delays)
    end = next(hop.ttl for hop in delays if hop.address == stretch.end)
    is_placed = not any(hop.address for hop in route[start : end - 1])
    return _Placed(stretch, route[start].link if is_placed else None, end)


def _meeting_ttl(route: Hops, routes: Sequence[Hops]) -> int:
    """Return the TTL of the first hop that another route also has, after they have parted; or 0."""
    own = [hop.address for hop in route]
    others = [[hop.address for hop in other] for other in routes]
    for place, address in enumerate(own):
        ways_there = (one[: one.index(address)] for one in others if address and address in one)
        if any(way != own[:place] for way in ways_there):
            return place + 1
    return 0


def _delay_of(hop: HopStatus, observed: Observed) -> HopDelay | None:
    if not hop.address:
        return None
    kinds = [observed.own] if hop.address == observed.address else observed.figures_of(hop)
    timed = [(one.delay_ms, one) for one in kinds if one and one.delay_ms is not None]
    if not timed:
        return None
    timed.sort(key=lambda one: one[1].is_paced)  # its few answers may be old
    delay_ms, figures = timed[0]
    return HopDelay(hop.ttl, hop.address, delay_ms, figures.wait_ms)
