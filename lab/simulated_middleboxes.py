"""What the firewalls and proxies on a route do to one direction of a simulated connection."""

from typing import NamedTuple

from whichlink.lab.events import faults
from whichlink.lab.simulated_events import RateLimit, SimulatedEvents

_HALF_THE_RANGE = 1 << 31
_PROXY_SHIFT = 0x3A5C_1E77


class Shifts(NamedTuple):
    """By how much a tap sees TCP's numbers differ from the sender's."""

    sequence: int = 0
    acknowledged: int = 0


class Middleboxes:
    def __init__(self, events: SimulatedEvents) -> None:
        self._events = events
        self._firewalls = events.of_kind(faults.Firewall)
        self._shifts = events.of_kind(faults.SequenceShift)
        self._proxies = events.of_kind(faults.SynProxy)
        controls = events.of_kind(faults.StormControl)
        self._limits = {one: RateLimit(one.rate, one.burst) for one in controls}

    def proxy_among(self, routers: list[str], port: int, now: float) -> str | None:
        """Return the router that answers a SYN to this port."""
        for proxy in self._proxies:
            is_on_the_way = proxy.node in routers and proxy.port in (None, port)
            if is_on_the_way and self._events.holds(proxy, now):
                return proxy.node
        return None

    def shifts(self, passed: set[str], proxy: str | None, is_reply: bool, now: float) -> Shifts:
        """`passed` are the routers before a tap, and `proxy` is the connection's."""
        holding = (one for one in self._shifts if self._events.holds(one, now))
        both = _HALF_THE_RANGE * sum(one.node in passed for one in holding)
        if proxy not in passed:
            return Shifts(both, both)
        return Shifts(both + _PROXY_SHIFT, both) if is_reply else Shifts(both, both - _PROXY_SHIFT)

    def forgetting(self, routers: list[str], half_closed_s: float, now: float) -> str | None:
        """Return the first router that has forgotten a connection which is so long half-closed."""
        holding = (one for one in self._firewalls if self._events.holds(one, now))
        forgetting = {one.node for one in holding if one.forgets_after < half_closed_s}
        return next((router for router in routers if router in forgetting), None)

    def policing(self, routers: list[str], port: int, now: float) -> str | None:
        """Take a datagram, and return the router that drops it."""
        for control, limit in self._limits.items():
            applies = control.sender == routers[0] and control.node in routers
            applies &= port != control.but_port
            if applies and self._events.holds(control, now) and not limit.allows(now):
                return control.node
        return None
