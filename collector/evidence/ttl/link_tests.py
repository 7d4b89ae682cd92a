"""Tells a link that has failed from one that routes have merely left.

Both of a link's interface addresses lie in one subnet. So probes to them go the same way to one of
its ends, and one of the two must cross it.
"""

from collections.abc import Iterator, Set

from whichlink.collector.evidence.reading import Reading
from whichlink.collector.intake.reports import Reports
from whichlink.model.plan import Measurement, Plan
from whichlink.model.report import TtlCount, TtlResult
from whichlink.model.task import TtlStream

_PROBES_PER_INTERVAL, _PROBES_TO_TELL = 20, 5
_ANY_ROUTE = 64
_FIRST_TRIES = 5  # intervals in which to learn whether the addresses answer at all


class LinkTests:
    def __init__(self, plan: Plan, interval_s: float, prefix: str) -> None:
        self._plan, self._rate, self._prefix = plan, _PROBES_PER_INTERVAL / interval_s, prefix
        network = plan.network
        self._tests: dict[str, Measurement] = {
            hop.link: m.with_fields(id=f"test:{hop.link}")
            for m in plan.measurements
            if network.named_links[(hop := network.hops[m.links[-1]]).link].addresses
            and hop.tail not in network.lans
        }
        self._tries_left = dict.fromkeys(self._tests, _FIRST_TRIES)
        self._has_passed: set[str] = set()
        self.under_test = frozenset(self._tests)

    def streams(self) -> Iterator[tuple[str, TtlStream]]:
        network = self._plan.network
        for link in sorted(self.under_test):
            station = self._tests[link].route[0]
            for end, address in enumerate(network.named_links[link].addresses or ()):
                name, source = f"{self._prefix}test:{link}:{end}", network.nodes[station].address
                yield (
                    station,
                    TtlStream(
                        id=name,
                        address=address,
                        source=source,
                        rate=self._rate,
                        hops=_ANY_ROUTE,
                        plain=True,
                    ),
                )

    def read(
        self,
        reports: Reports,
        left: set[str],
        failed: Set[str],
        limiting: set[str],
    ) -> list[Reading]:
        """Return readings for the links tested. Those `left` by routes or `failed` are next.

        None is tested at a router that may be `limiting` its answers, as that would upset its pace.
        """
        readings, suspects = [], left | failed
        for link in sorted(self.under_test):
            test = self._tests[link]
            station = reports.of(test.route[0], TtlResult)
            streams = station.streams if isinstance(station, TtlResult) else {}
            counts = [c for end in "01" if (c := streams.get(f"{self._prefix}test:{link}:{end}"))]
            if len(counts) < 2:
                continue
            self._tries_left[link] -= 1
            answers = sum(count.round_trip is not None for count in counts)
            silent = [c for c in counts if not (c.round_trip or c.refused)]
            sent = min((count.sent for count in silent), default=0)
            if answers == 2:
                self._has_passed.add(link)
                if link in failed:  # routes may stay away from it, and nothing else show it healed
                    readings.append(self._working(link, counts))
            elif link in self._has_passed and link in suspects and sent >= _PROBES_TO_TELL:
                # Where replies take another way, that may be what is dead, unless routes avoid it.
                is_reached = answers == 1 and (link in left or not test.shares)
                readings.append(self._broken(link, sent, is_reached))
        untried = {link for link, tries in self._tries_left.items() if tries > 0}
        wanted = (suspects & self._tests.keys()) | (untried - self._has_passed)
        self.under_test = frozenset(
            k for k in wanted if limiting.isdisjoint(self._tests[k].route[-2:])
        )
        return readings

    def _working(self, link: str, counts: list[TtlCount]) -> Reading:
        """It shows that the link is not dead. The way there is unknown, so it gives no figures."""
        samples = min(count.round_trip.samples for count in counts if count.round_trip)
        return Reading(self._reached(link), (link,), 0, 0, delay_samples=samples)

    def _reached(self, link: str) -> Measurement:
        return self._tests[link].with_fields(id=f"test:{link}:reached", shares=None)

    def _broken(self, link: str, sent: int, is_reached: bool) -> Reading:
        """If neither end answers, the fault may also lie on the way."""
        links = self._plan.links_of(test := self._tests[link])
        if is_reached:
            test, links = self._reached(link), (link,)
        return Reading(test, links, sent, sent, broken=True)
