"""Limits the extra probes, for each measurement, agent, link and router. docs/routers.md has these.

The limits are for all profiles together, and each profile has an equal share.
"""

from collections import Counter
from collections.abc import Mapping, Sequence

from whichlink.collector.intake.reports import Reports
from whichlink.collector.profiles import Profile
from whichlink.collector.settings import Settings
from whichlink.model.plan import Measurement, Plan
from whichlink.model.report import TapResult, Trouble
from whichlink.model.task import FULL_SIZE_ONE_IN

# These five are in probes a second.
PER_MEASUREMENT = 500.0
PER_AGENT = 1000.0
PER_LINK = 1000.0
PER_ROUTER = 40.0  # that it must answer itself
PER_HOP = 25.0  # that are to expire at one router; many answer only 50 of those
BITS_PER_LINK = 2e6  # a second, in each direction

_ASSUMED_MAX_RATE = 500.0  # of an agent whose release does not report its own
_OF_THE_SPARE_RATE = 0.45  # so that a pair of collectors keeps to an agent's --max-rate too
_LEAST_PROBE_BYTES = 100
_USUAL_MTU = 1500

_Account = tuple[str, str]
"""A kind of thing that has a limit, and its name."""


class Budget:
    """Holds what is left of the limits for one interval."""

    def __init__(
        self,
        plan: Plan,
        settings: Settings,
        profile: Profile,
        loads: Mapping[str, int],
        reports: Reports | None,
    ) -> None:
        """`loads` has the number of watched measurements that each agent sends or reflects."""
        self._plan = plan
        self._loads = loads
        self._results = reports.results if reports else {}
        profiles = settings.profiles_for(plan)
        self._share = 1 / len(profiles)
        self._planned_rate = sum(one.rate_at(settings.interval_s) for one in profiles)
        mean_bytes = max(profile.size, _LEAST_PROBE_BYTES) + _USUAL_MTU / FULL_SIZE_ONE_IN
        self._per_link = min(PER_LINK, BITS_PER_LINK / 8 / mean_bytes)
        self._spent: dict[_Account, float] = {}

    def left_for(self, measurement: Measurement, borne: float) -> float:
        """Return the probes a second that it may add, if its far end bears so many more in all."""
        return min(
            borne - self._spent.get(("router", measurement.route[-1]), 0),
            PER_MEASUREMENT * self._share,
            *(
                (self._limit(account) * self._share - self._spent.get(account, 0)) / times
                for account, times in self._accounts(measurement).items()
            ),
        )

    def spend(self, measurement: Measurement, rate: float) -> None:
        for account, times in self._accounts(measurement).items():
            self._spent[account] = self._spent.get(account, 0) + times * rate

    def _accounts(self, measurement: Measurement) -> Counter[_Account]:
        accounts = Counter(("link", link) for link in self._plan.links_of(measurement))
        accounts.update(("agent", name) for name in measurement.monitors)
        if not measurement.monitors[1:]:
            accounts["router", measurement.route[-1]] += 1
        if measurement.is_of_a_hop:
            accounts["hop", measurement.route[-1]] += 1
        return accounts

    def _limit(self, account: _Account) -> float:
        kind, name = account
        if kind == "link":
            return self._per_link
        if kind == "router":
            return PER_ROUTER
        if kind == "hop":
            return PER_HOP
        result = self._results.get(name)
        if result is None or isinstance(result, TapResult) or _is_overloaded(result.troubles):
            return 0.0
        spare = (result.max_rate or _ASSUMED_MAX_RATE) - self._planned_rate * self._loads[name]
        return min(PER_AGENT, _OF_THE_SPARE_RATE * spare)


def loads_of(watched: Sequence[Measurement]) -> Counter[str]:
    return Counter(name for one in watched for name in set(one.monitors))


def _is_overloaded(troubles: Sequence[Trouble]) -> bool:
    return any(trouble.reason == "agent_overloaded" for trouble in troubles)
