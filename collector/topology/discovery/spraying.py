"""Notices the routers that choose a next hop for each packet, and not for each flow.

When two traces of one flow part behind some router, that flow is traced on for a while. A route
that has changed stays as it is then. Behind a router that sprays, the traces keep parting.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field
from weakref import WeakSet

from whichlink.model.trace import Hops

_TRACES_IN_A_TEST = 12
_STEADY_TO_ACQUIT = 4  # traces in a row, in a test
_SWITCHES_TO_SUSPECT = 2  # so the flow has come back, or has gone on to a third route
_SWITCHES_TO_BE_SURE = 4
_STEADY_TO_FORGET = 14  # traces in a row, of the flows that it has sprayed


@dataclass(slots=True)
class _Fork:
    tested_by: Hashable | None  # the flow, until it is sure
    switches: int  # where other routers are known to spray, the first one counts twice
    traces: int = 0
    steady: int = 0  # traces since the last switch
    sprayed: WeakSet[Hashable] = field(default_factory=WeakSet)  # the flows that have switched


class Sprayers:
    """A router goes by the address that it answers from. An agent's own host goes by its own."""

    def __init__(self) -> None:
        self._forks: dict[str, _Fork] = {}

    def __bool__(self) -> bool:
        return any(map(self._sprays, self._forks))

    def settled(self, walk: Hops) -> Hops:
        """Return the walk up to its first router that sprays."""
        for place, address in enumerate(walk[:-1] if self._forks else ()):
            if self._sprays(address):
                return walk[: place + 1]
        return walk

    def is_sure_of(self, walk: Hops) -> bool:
        """Say whether a router on the walk has been shown to spray, and is not only suspected."""
        forks = (self._forks.get(address) for address in walk[:-1])
        return any(fork and fork.tested_by is None for fork in forks)

    def note(self, flow: Hashable, before: Hops, walk: Hops, is_at_once: bool) -> bool:
        """Take a flow's last two whole traces. Returns whether to trace it again at once."""
        # A trace ends with the port by which it came in only if the target has told that in time.
        pairs = enumerate(zip(before[:-1], walk[:-1], strict=False))
        parting = next((place for place, (a, b) in pairs if a and b and a != b), None)
        is_wanted = False
        # A fork behind the first that sprays does not matter, and would only seem to spray too.
        for place, address in enumerate(self.settled(walk)[:parting]):
            has_switched = place + 1 == parting
            if fork := self._forks.get(address):
                if has_switched:
                    fork.sprayed.add(flow)
                if fork.tested_by is flow:
                    is_wanted |= self._test(address, fork, has_switched)
                elif fork.tested_by is None and flow in fork.sprayed:
                    is_wanted |= self._check(address, fork, has_switched and is_at_once)
            elif has_switched and address:
                is_likely = any(one.tested_by is None for one in self._forks.values())
                self._forks[address] = _Fork(flow, switches=1 + is_likely)
                is_wanted = True
        return is_wanted

    def release(self, flow: Hashable) -> None:
        """This flow is traced no further, so its tests end."""
        self._forks = {key: one for key, one in self._forks.items() if one.tested_by is not flow}

    def _test(self, address: str, fork: _Fork, has_switched: bool) -> bool:
        fork.traces += 1
        fork.switches += has_switched
        fork.steady = 0 if has_switched else fork.steady + 1
        if fork.switches >= _SWITCHES_TO_BE_SURE:
            fork.tested_by = None
            return False
        if fork.steady >= _STEADY_TO_ACQUIT or fork.traces >= _TRACES_IN_A_TEST:
            del self._forks[address]
            return False
        return True

    def _check(self, address: str, fork: _Fork, has_just_switched: bool) -> bool:
        """Each check goes on until the router shows that it still sprays."""
        fork.steady = 0 if has_just_switched else fork.steady + 1
        if fork.steady >= _STEADY_TO_FORGET:
            del self._forks[address]
        return 0 < fork.steady < _STEADY_TO_FORGET

    def _sprays(self, address: str) -> bool:
        fork = self._forks.get(address)
        return fork is not None and fork.switches >= _SWITCHES_TO_SUSPECT
