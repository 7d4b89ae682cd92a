"""One stream of a station, and its counts in the interval."""

from collections import deque

from whichlink.agent.probing import sockets
from whichlink.agent.probing.ledger import Flows, Ledger
from whichlink.agent.probing.probe import Probe
from whichlink.agent.probing.second_opinions import SecondOpinions
from whichlink.agent.probing.settings import ProbeSettings
from whichlink.model.report import MOST_LABELS, MOST_REPLIERS, Reply, TtlCount
from whichlink.model.task import TtlStream

_NEAR_REPLIES_KEPT = 16
_ECHO_ONE_IN = 4  # while the others are TCP
_RECORDED_HOPS = 7  # a longer way there leaves no room to record the way back
_PATIENCE = 1.5  # times the longest of the last round trips
_LONGEST_WAIT_S = 8.0
_MAY_CHANGE = {
    "source_ports",
    "rate",
    "extra_rate",
    "trial",
    "with_tcp",
    "near_ttls",
    "near_router",
    "short_ttl",
}


class Prober(Ledger):
    def __init__(self, stream: TtlStream, flows: Flows, settings: ProbeSettings) -> None:
        self._follow(stream)
        self._settings, self.checked_at = settings, -1.0
        other = stream.other_address
        self.other_address = other if other and settings.allows(other) else None
        super().__init__(stream, None if stream.pinned else flows, self._opinions())
        self.socket_key = self.version, self.source
        self.diverted: Reply | None = None
        self.near: deque[Reply] = deque(maxlen=_NEAR_REPLIES_KEPT)
        self._recorded: tuple[str, ...] = ()
        self._paced_for = stream.trial  # the trial whose rate set the time of the next probe
        self.is_limited = False
        self.is_port_closed = False
        self.probes_since_prompt = 0  # since one was answered before a SYN could go again
        self._repliers: dict[str, None] = {}
        self._mpls_labels: tuple[int, ...] = ()
        self.slowest_s = 0.0  # of the last round trips
        self._ordinary_sent = self._near_sent = 0
        self._slowed = self._maybe_limited = self._tcp_sent = self._tcp_lost = 0

    def take_up(self, stream: TtlStream) -> bool:
        """Go on with a changed stream, unless its probes differ. Returns whether it does."""
        before = self.stream
        if any(value != getattr(before, key) for key, value in stream if key not in _MAY_CHANGE):
            return False
        self._follow(stream)
        if stream.near_ttls != before.near_ttls:
            self.opinions = self._opinions()
        if stream.trial not in (0, before.trial):
            self.opinions.trace()
        return True

    def next_probe(self, now: float) -> Probe:
        probe = Ledger.next_probe(self, now)
        probe.trial, self._paced_for = self._paced_for, self._trial
        return probe

    def next_near_probe(self, now: float) -> Probe:
        ttls, self.checked_at = self.stream.near_ttls, now
        ttl, self._near_sent = ttls[self._near_sent % len(ttls)], self._near_sent + 1
        return Probe("near", now, size=self.stream.size, flow=self.flow_in_turn(), ttl=ttl)

    def patience_s(self, timeout_s: float) -> float:
        """Return how long to wait for an answer. A very long round trip is delay, and no loss."""
        return max(timeout_s, min(_LONGEST_WAIT_S, _PATIENCE * self.slowest_s))

    def answered(self, probe: Probe, round_trip_ns: int = 0, ttl: int = 0) -> None:
        super().answered(probe, round_trip_ns, ttl)
        if round_trip_ns > self.slowest_s * 1e9:
            self.slowest_s = round_trip_ns / 1e9

    def note_replier(self, address: str, mpls_labels: tuple[int, ...]) -> None:
        if len(self._repliers) < MOST_REPLIERS:
            self._repliers[address] = None
        self._mpls_labels = mpls_labels[:MOST_LABELS]

    def checked(self, probe: Probe, recorded: tuple[str, ...]) -> None:
        self.answered(probe)
        self._recorded = recorded or self._recorded

    def take_count(self, now: float) -> TtlCount:
        count = TtlCount(
            **self.take_fields(now),
            maybe_limited=self._maybe_limited,
            slowed=self._slowed,
            flow=self.stream.flow,
            diverted=self.diverted,
            near=tuple(self.near),
            tcp_sent=self._tcp_sent,
            tcp_lost=self._tcp_lost,
            recorded=self._recorded,
            repliers=tuple(self._repliers),
            mpls_labels=self._mpls_labels,
            is_limited=self.is_limited,
            is_port_closed=self.is_port_closed,
        )
        if count.round_trip and count.round_trip.max_ns:
            self.slowest_s = count.round_trip.max_ns / 1e9
        self.is_limited = False
        self._repliers = {}
        self._mpls_labels = ()
        self._slowed = self._maybe_limited = self._tcp_sent = self._tcp_lost = 0
        self.diverted, self._recorded = None, ()
        self.near.clear()
        return count

    def _opinions(self) -> SecondOpinions:
        """Probes of another kind would not keep to a pinned stream's branch."""
        stream = self.stream
        is_possible = {
            "echo": self.other_address is not None,
            "record-route": stream.address.version == 4 and 1 < stream.hops <= _RECORDED_HOPS,
            stream.protocol: False,
        }
        allowed = () if stream.pinned or stream.plain else self._settings.second_opinions
        kinds = [kind for kind in allowed if is_possible.get(kind, True)]
        return SecondOpinions(kinds, "echo", min(stream.near_ttls, default=stream.short_ttl or 0))

    def _follow(self, stream: TtlStream) -> None:
        """Copy what each probe needs, since a record's fields are slow to look up."""
        self.stream, self.gap_s = stream, 1 / stream.rate
        self.near_router = stream.near_router if stream.near_ttls else None
        self.is_icmp, self.label = stream.protocol == "icmp", stream.flow
        self.expires_at = str(stream.expires_at) if stream.expires_at else None
        # Others go from the sockets that all streams share.
        self.has_own_sockets = bool(not self.is_icmp or stream.expires_at or stream.source_ports)
        self.options = sockets.options(stream.address.version, stream.dscp, stream.hops)
        self._trial, self._with_tcp = stream.trial, stream.with_tcp

    def _ordinary(self, now: float) -> Probe:
        self._ordinary_sent += 1
        # A SYN's answer must come before the kernel sends it again.
        can_use_tcp = self.opinions.trusts_tcp and self.slowest_s < sockets.BEFORE_A_SECOND_SYN_S
        if self._with_tcp and can_use_tcp and self._ordinary_sent % _ECHO_ONE_IN:
            return Probe("count", now, "tcp")
        return Probe("count", now, None, self._size)

    def _count(self, probes: list[Probe]) -> None:
        super()._count(probes)
        for probe in probes:
            if probe.kind:
                self._tcp_sent += (is_current := probe.trial == self._trial)
                self._tcp_lost += is_current and probe.given_up
            elif probe.trial and probe.trial == self._trial:
                self._slowed += 1
            elif probe.given_up:
                self._maybe_limited += 1
