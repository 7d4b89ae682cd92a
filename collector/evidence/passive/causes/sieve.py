"""Sorts one path's missing packets by their cause, so that only a link's losses count as loss.

The steps are in this order, and each takes what those before it have left:

1. A packet whose TTL ran out, or whose connection ends before the last tap, is no test of a link.
2. Nor is one that a middlebox may change, replace or refuse.
3. Nor is one for a host that does not answer its router, or of a kind that has never arrived.
4. Data that its receiver acknowledged was lost by the mirror.
5. A kind of traffic that loses far more than the rest is dropped on purpose, or by a queue.
"""

from collections.abc import Callable, Collection, Sequence
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from whichlink.collector.evidence.passive.causes import tcp
from whichlink.collector.evidence.passive.causes.drops import Drops
from whichlink.collector.evidence.passive.causes.known_traffic import KINDS, KnownTraffic
from whichlink.collector.evidence.passive.causes.outliers import (
    Outlier,
    outliers_by_branch,
    outliers_in,
)
from whichlink.collector.evidence.passive.samples.arrivals import Matcher
from whichlink.collector.evidence.passive.samples.rewriting import (
    Rewriting,
    changed_connections,
    rewriting_in,
)
from whichlink.collector.evidence.passive.samples.seen import Seen
from whichlink.collector.evidence.passive.samples.tables import (
    NO_PACKETS,
    REPORTS_KEPT,
    Sightings,
    chosen,
    joined,
)
from whichlink.collector.evidence.reading import SampledPackets
from whichlink.collector.rate_tests import NOTHING_SENT, Tally
from whichlink.model.digests import Rewritten
from whichlink.model.outages import Gap
from whichlink.model.report import FlowCount
from whichlink.model.task import Flow

ENOUGH_CONNECTIONS = 8  # for a sample of them to stand for all

_INTERVALS_KEPT, _PACKETS_KEPT = 60, 8192
_RECENT_INTERVALS = 1, 4
_PACKETS_TO_SHOW = 3  # that nothing of some traffic arrives
_LOST_IN_AN_OUTAGE, _OUTAGE_AWAITED = 2, 10  # packets, and intervals
_PROXY_REMEMBERED_FOR = 20  # intervals
_LOSS_BY_CHANCE = 3  # times the links' own, which unknown packets suffer too
_NO_MARKS = np.zeros(0, bool)

BranchesOf = Callable[[np.ndarray], np.ndarray]
"""Gives a number for the branch of each digest's packet."""


class Suspicion(NamedTuple):
    """What one interval's samples say of the two taps' mirrors."""

    sampled: int
    lost: int  # of the packets that test the links
    missed_by_first: int
    missed_by_last: int


class Sieve:
    def __init__(self, flow: Flow, links: int, ends_at_edges: tuple[bool, bool]) -> None:
        self._flow, self._ends_at_edges = flow, ends_at_edges
        self.matcher = Matcher(links)
        self._unread: tuple[Seen, ...] = ()  # the first and the last tap's, in turns
        self._unlearned: tuple[Seen, ...] = ()  # the last tap's, all of which are in `_unread`
        self._judged = NO_PACKETS
        self._is_test = _NO_MARKS
        self._tests: list[SampledPackets] = []  # the last intervals' packets after step 4
        self._evidence: list[SampledPackets] = []  # and after step 5
        self.retracts = False  # whether the last intervals' losses were no link's after all
        self._losses: list[SampledPackets] = []
        self._missed: list[SampledPackets] = []  # by the last tap's mirror
        self._lost_in_the_dark = 0
        self.unacknowledged = (
            NOTHING_SENT  # the interval's packets after step 4, whatever the mirror
        )
        self.rewritten = 0  # the fields that the flow's digests leave out
        self.rewriting: Rewriting | None = None  # what they would have to leave out
        self._proxied_ports: tuple[set[int], ...] = ()

    # A calm path never needs these, and a collector may have a hundred thousand paths.
    @cached_property
    def drops(self) -> Drops:
        return Drops()

    @cached_property
    def _known(self) -> KnownTraffic:
        return KnownTraffic()

    @cached_property
    def _replies_up(self) -> Sightings:
        return Sightings()

    @cached_property
    def _replies_down(self) -> Sightings:
        return Sightings()

    @property
    def _all_sightings(self) -> tuple[Sightings, ...]:
        return self.matcher.up, self.matcher.down, self._replies_up, self._replies_down

    def add(self, first: Seen, last: Seen, arrivals: FlowCount) -> None:
        """Keep an interval's reports. Most paths are calm, and theirs are never looked at."""
        if self.matcher.down.kept and len(self._unread) >= 2 * (REPORTS_KEPT - 1):
            for sightings in self._all_sightings:  # the unread reports would replace them all
                sightings.kept.clear()
        self._unread = (*self._unread[2 - 2 * REPORTS_KEPT :], first, last)
        if arrivals.packed_details:
            self._unlearned = *self._unlearned[1 - REPORTS_KEPT :], last
        else:
            self._take_arrivals()
        self.rewritten = arrivals.digest_without

    def read(self) -> None:
        """Take this flow's samples out of the reports, and let go of the rest."""
        self._take_arrivals()
        unread, self._unread = self._unread, ()
        for first, last in zip(unread[::2], unread[1::2], strict=True):
            sources = product((self._flow, self._flow[::-1]), (first, last))
            for sightings, (flow, seen) in zip(self._all_sightings, sources, strict=True):
                sightings.add(seen.counts.get(flow), seen.result)

    def restart(self) -> None:
        self._take_arrivals()
        self._unread = ()
        self.matcher.restart()

    def pass_over(self, until_ns: int) -> None:
        """Leave the samples up to this time unexamined."""
        if until_ns > self.matcher.judged_until_ns:
            self.matcher.judged_until_ns = until_ns
        self.forget()

    def forget(self) -> None:
        """Drop what earlier intervals have shown, except which traffic gets through."""
        if self._tests:
            self._losses.clear()
            self._missed.clear()
            self._tests.clear()
            self._evidence.clear()
            self.drops, self._judged, self._lost_in_the_dark = Drops(), NO_PACKETS, 0
            self._is_test = self._is_test[:0]

    def examine(self, transit_ns: int | None, absent_hosts: Collection[int]) -> Suspicion:
        """Take the steps 1 to 4."""
        self.read()
        arrivals = self.matcher.judge(transit_ns)
        packets = arrivals.departed
        self.rewriting = rewriting_in(arrivals)
        self.drops.begin(len(packets))
        changed = changed_connections(arrivals)
        is_made = tcp.are_made_on_the_way(arrivals.strays, arrivals.matched)
        proxied = tcp.proxied_ports(packets, arrivals.strays, is_made)
        self._proxied_ports = *self._proxied_ports[1 - _PROXY_REMEMBERED_FOR :], proxied

        is_test = self._would_arrive(packets) & ~np.isin(packets["connection"], changed)
        is_test = self._without_selective_drops(packets, is_test, absent_hosts)
        is_missed = self._are_missed_by_last(packets, is_test)
        strays = chosen(
            arrivals.strays, ~is_made & ~np.isin(arrivals.strays["connection"], changed)
        )
        self._judged, self._is_test = packets, is_test & ~is_missed
        self._missed[:] = *self._missed[1 - _OUTAGE_AWAITED :], chosen(packets, is_missed)
        lost = packets["lost"][self._is_test]
        self.unacknowledged = Tally(len(lost), int(lost.sum()))
        return Suspicion(
            len(packets) + len(strays),
            self.unacknowledged.lost,
            0 if self.rewriting else self._missed_by_first(strays),
            int(is_missed.sum()),
        )

    def outliers(self, is_mirror_lossy: bool, branches_of: BranchesOf | None) -> list[Outlier]:
        """Behind a lossy mirror, only TCP's retransmissions show what a link has lost."""
        if is_mirror_lossy and not self.matcher.is_dark:
            packets = self._judged
            is_known = ~packets["lost"] | tcp.are_sent_again(packets, self.matcher.up)
            self._is_test &= (packets["data"] > 0) & is_known
            if self.rewritten & Rewritten.SEQUENCE:  # they are not sampled with their originals
                self._is_test &= self.matcher.up.is_complete
        _keep(self._tests, tests := chosen(self._judged, self._is_test))
        self._losses[:] = *self._losses[1 - _OUTAGE_AWAITED :], chosen(tests, tests["lost"])
        starts = np.cumsum([0, *map(len, self._tests)]).tolist()
        recent = [starts[max(0, len(self._tests) - count)] for count in _RECENT_INTERVALS]
        tests = self.recent_tests()
        if branches_of:
            return outliers_by_branch(tests, [*recent, 0], branches_of(tests["digest"]))
        return outliers_in(tests, [*recent, 0])

    def recent_tests(self, intervals: int = _INTERVALS_KEPT) -> SampledPackets:
        return joined(self._tests[-intervals:])

    def conclude(self, outliers: Sequence[Outlier]) -> SampledPackets:
        """Take the step 5, and return the interval's packets that are evidence on the links."""
        packets = self._judged
        for by, value, _, _, is_total in outliers:
            is_own = self._is_test & (packets[by] == value)
            self.drops.add(by, lost := chosen(packets, is_own & packets["lost"]))
            self._is_test &= ~is_own
            if is_total and len(lost) == is_own.sum() >= _PACKETS_TO_SHOW:
                self._known.forget(by, value)
        self.retracts = self._retract(outliers)
        _keep(self._evidence, evidence := chosen(packets, self._is_test))
        goes_on = self.matcher.is_dark and (len(evidence) or not len(packets))
        self._lost_in_the_dark = self._lost_in_the_dark + len(evidence) if goes_on else 0
        return evidence

    @property
    def judged(self) -> int:
        return len(self._judged)

    @property
    def excused_share(self) -> float:
        return float((self._judged["lost"] & ~self._is_test).sum() / max(1, self.judged))

    @property
    def left_out(self) -> np.ndarray:
        """These are the digests of the interval's packets that are no evidence."""
        return np.asarray(self._judged["digest"][~self._is_test])

    @property
    def is_black_hole(self) -> bool:
        return self._lost_in_the_dark >= _PACKETS_TO_SHOW

    def has_lost_in(self, gap: Gap, is_sampled: bool) -> bool:
        """Whether packets that test the links were lost in that time, and not to a new filter.

        After an outage, the same traffic gets through again. What a filter has cut off does not.
        And TCP sends again what an outage took, but goes on as ever while only a mirror is out.
        A sample of a few connections may have no TCP, so there some data must have been sent again.
        """
        lost, tests = _within(gap, self._losses), joined(self._tests)
        if len(lost) < _LOST_IN_AN_OUTAGE:
            return False
        sent_again = tcp.are_sent_again(lost, self.matcher.up).sum()
        if len(_within(gap, self._missed)) - sent_again >= _LOST_IN_AN_OUTAGE:
            return False
        if (
            is_sampled
            and not sent_again
            and len(np.unique(lost["connection"])) < ENOUGH_CONNECTIONS
        ):
            return False
        arrived = chosen(tests, ~tests["lost"] & (tests["time_ns"] / 1e9 >= gap.end))
        return not any(
            len(lost) >= _PACKETS_TO_SHOW * len(values := np.unique(lost[kind]))
            and not np.isin(values, arrived[kind]).any()
            for kind in KINDS
        )

    def recent_evidence(self) -> SampledPackets:
        self.read()
        return joined(self._evidence) if self._evidence else self.matcher.down.packets

    def _take_arrivals(self) -> None:
        for seen in self._unlearned:
            self._known.add(seen.counts[self._flow])
        self._unlearned = ()

    def _would_arrive(self, packets: SampledPackets) -> np.ndarray:
        is_test: np.ndarray = packets["ttl"] > self.matcher.routers
        has_same_ends = not self.rewritten & Rewritten.ENDS
        if self._ends_at_edges[1] and has_same_ends and packets["lost"].any():
            replies = self._replies_up, self._replies_down
            is_test &= ~tcp.are_answered_elsewhere(packets, *replies, self.matcher.down)
        # Where nothing arrives, handshakes may be all that is still sent.
        if not self.matcher.is_dark and (ports := set[int]().union(*self._proxied_ports)):
            is_test &= ~tcp.are_for_a_proxy(packets, ports)
        return is_test

    def _without_selective_drops(
        self, packets: SampledPackets, is_test: np.ndarray, absent_hosts: Collection[int]
    ) -> np.ndarray:
        """Leave out the kinds that need not arrive, and note those that indeed do not."""
        is_absent = is_test & packets["lost"] & np.isin(packets["destination"], list(absent_hosts))
        self.drops.add("destination", chosen(packets, is_absent))
        is_test = is_test & ~is_absent
        kinds = self._known.unknown(packets, self.rewritten)
        if not self.matcher.is_dark:
            kinds["state"] = tcp.are_closing(packets, self.matcher.up, self._replies_up)
        left_out = {}
        for by, is_own in kinds.items():
            left_out[by] = is_own & is_test
            is_test &= ~is_own
        usual = packets["lost"][is_test].mean() if is_test.any() else 0
        for by, is_own in left_out.items():
            if (is_own & packets["lost"]).sum() > _LOSS_BY_CHANCE * usual * is_own.sum():
                self.drops.add(by, chosen(packets, is_own & packets["lost"]))
        return np.asarray(is_test)

    def _are_missed_by_last(self, packets: SampledPackets, is_test: np.ndarray) -> np.ndarray:
        is_missed = np.zeros(len(packets), bool)
        # Traffic that has left its route also arrives without passing a tap on a link.
        is_on_route = self._ends_at_edges[1] or not self.matcher.is_dark
        if is_on_route and not self.rewritten & (Rewritten.SEQUENCE | Rewritten.ENDS):
            tests = chosen(packets, is_test)
            down = self.matcher.down
            is_missed[is_test] = tcp.are_acknowledged_unseen(tests, self._replies_down, down)
        return is_missed

    def _retract(self, outliers: Sequence[Outlier]) -> bool:
        """Drop the earlier evidence if most of its losses have turned out to be outliers'."""
        if not outliers:
            return False
        earlier = joined(self._evidence)
        lost = chosen(earlier, earlier["lost"])
        is_excused = np.any([lost[one.by] == one.value for one in outliers], axis=0)
        if is_wrong := bool(2 * is_excused.sum() > len(lost)):
            self._evidence.clear()
        return is_wrong

    def _missed_by_first(self, strays: SampledPackets) -> int:
        """A tap on a link need not see both directions, and a flow may leave it altogether."""
        if self._ends_at_edges[0]:
            return tcp.count_missed_strays(strays, self.matcher.up, self._replies_up)
        return 0 if self.matcher.is_idle else tcp.count_missed_strays(strays, self.matcher.up)


def _within(gap: Gap, window: list[SampledPackets]) -> SampledPackets:
    times_s = (packets := joined(window))["time_ns"] / 1e9
    return chosen(packets, (times_s >= gap.start) & (times_s <= gap.end))


def _keep(window: list[SampledPackets], packets: SampledPackets) -> None:
    window.append(packets)
    while len(window) > 1 and (
        len(window) > _INTERVALS_KEPT or sum(map(len, window)) > _PACKETS_KEPT
    ):
        del window[0]
