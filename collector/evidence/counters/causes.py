"""Says what one link's counters show of a fault. docs/counters.md lists the causes."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from whichlink.collector.evidence.counters.growth import Growth, Span, growth_of, values_during
from whichlink.collector.evidence.counters.light import light_at_the_receiver
from whichlink.collector.intake.counters.matching import ingress_ports
from whichlink.collector.intake.counters.names import Role
from whichlink.collector.intake.counters.samples import Counters, Port, Series
from whichlink.model.link_info import LinkInfo
from whichlink.model.network import Network
from whichlink.model.verdict import Cause, CauseCode, Fault, Light

# Each says how much more often a bad link shows this than a healthy one does.
_ODDS_IF_DOWN, _ODDS_IF_MEMBER_DOWN = 10_000, 10
_ODDS_IF_NEW = 300
_ODDS_IF_DIMMED = 100
# Errors hit all traffic alike. Discards may be those of a queue that the measurements do not use.
_ODDS_IF_AS_LARGE = {"corruption": 300, "congestion": 10}

_AS_LARGE = 4  # within this factor of the measured loss
_NEGLIGIBLE = 0.05  # of the measured loss
_LOSS_OF_A_FULL_QUEUE = 0.001  # stands for the measured loss where the fault is delay
_SILENT = {
    "loss": "silent loss: the ports count no errors or discards that explain it",
    "down": "silent loss: the ports are up, and count no errors or discards that explain it",
    "delay": "no congestion shows: the ports count no discards that explain it",
}


class Testimony(NamedTuple):
    cause: Cause
    odds: float = 1.0


class _Check(NamedTuple):
    code: CauseCode
    end: int  # 0 for the sender
    role: Role
    counted: str


_ERRORS = _Check("corruption", 1, "in_errors", "input errors")
_DISCARDS = _Check("congestion", 0, "out_discards", "output discards")
_ON_ARRIVAL = _Check("congestion", 1, "in_discards", "input discards")
# A switch that buffers at its ingress drops there what a full egress port cannot take.
_BEFORE_THE_QUEUE = _Check("congestion", 0, "in_discards", "input discards")


def testimony_on(
    link: str, fault: Fault, counters: Counters, network: Network, span: Span
) -> Testimony:
    if counters.status.problem:
        return _unknown("the routers' counters cannot be read")
    hops = network.link_spellings.get(link, ())
    infos = [LinkInfo.of(network, hop.name) for hop in hops]
    ways = (
        _Direction(one, ingress_ports(network, [one.link]), fault, counters, span) for one in infos
    )
    said = [one for way in ways for one in way.testify()]
    light = {info.link: list(light_at_the_receiver(info, counters, span)) for info in infos}
    if fault.kind != "delay":
        said += (
            _dimmed(way, one)
            for way, own in light.items()
            for one in own
            if one.before_dbm is not None
        )
    testimony = _weightiest(said, fault, counters)
    readings = tuple(one for own in light.values() for one in own)
    return testimony._replace(cause=testimony.cause.with_fields(light=readings or None))


def _weightiest(said: Sequence[Testimony], fault: Fault, counters: Counters) -> Testimony:
    if telling := [one for one in said if one.cause.node]:
        return max(
            telling, key=lambda one: (one.odds, one.cause.share or 0, one.cause.packets or 0)
        )
    if lacking := list(dict.fromkeys(one.cause for one in said)):
        if pending := [cause for cause in lacking if cause.code == "pending"]:
            return Testimony(pending[0])
        reasons = dict.fromkeys(cause.summary.partition(": ")[2] for cause in lacking)
        return _unknown("; ".join(reasons))
    if counters.status.warning:
        return _unknown("Prometheus warns that its answers may be partial")
    return Testimony(Cause(code="silent", summary=_SILENT[fault.kind]))


def _dimmed(direction: str, light: Light) -> Testimony:
    cause = Cause(
        code="corruption",
        summary=f"corruption: {light.node} {light.interface} receives less light than before",
        direction=direction,
        node=light.node,
        interface=light.interface,
    )
    return Testimony(cause, _ODDS_IF_DIMMED)


class _Direction:
    def __init__(
        self, info: LinkInfo, ingress: Sequence[Port], fault: Fault, counters: Counters, span: Span
    ) -> None:
        """`ingress` are the sender's other ports."""
        self._info = info
        self._ingress = ingress
        self._fault = fault
        self._counters = counters
        self._span = span

    def testify(self) -> Iterator[Testimony]:
        """Yield what explains the fault, and what is lacking. Clean counters yield nothing."""
        if self._fault.kind == "down":
            yield from self._state()
        for check in (_DISCARDS,) if self._fault.kind == "delay" else (_ERRORS, _DISCARDS):
            yield from self._count(check, self._ports(check.end))
        # Many ports export none of these, or count other things in them, so they only ever accuse.
        for check, ports in ((_ON_ARRIVAL, self._ports(1)), (_BEFORE_THE_QUEUE, self._ingress)):
            yield from (one for one in self._count(check, ports) if one.cause.node)

    def _state(self) -> Iterator[Testimony]:
        span, roles = self._span, list[Role](["up"])
        # An outage of seconds falls between two scrapes, but the port counts its transitions.
        roles += ["transitions"] if self._fault.flapping else []
        for end in (0, 1):
            for role in roles:
                for port, series in self._series(self._ports(end), role):
                    if (role == "up" and (series.values[series.times > span.start] == 0).any()) or (
                        role == "transitions" and len(set(values_during(series, span))) > 1
                    ):
                        yield self._down(port, end)
                yield from self._lack(end, role)

    def _down(self, port: Port, end: int) -> Testimony:
        what = "flaps" if self._fault.flapping else "is down"
        summary = f"port down: {port.node} {port.interface} {what}"
        cause = Cause(code="port_down", summary=summary, node=port.node, interface=port.interface)
        # A bundle lives on without one member, which may have been down for months.
        return Testimony(cause, _ODDS_IF_DOWN if self._is_own(port, end) else _ODDS_IF_MEMBER_DOWN)

    def _count(self, check: _Check, ports: Sequence[Port]) -> Iterator[Testimony]:
        fault, growths = self._fault, self._growths(ports, check.role)
        growths = {port: growth for port, growth in growths.items() if growth.total}
        if not growths:
            yield from self._lack(check.end, check.role)
            return
        # Where a bundle and its member both count them, the member is the one to mend.
        members = {port: one for port, one in growths.items() if not self._is_own(port, check.end)}
        port, growth = max((members or growths).items(), key=lambda item: item[1].rate)
        loss = {"loss": fault.loss or 1, "down": 1, "delay": _LOSS_OF_A_FULL_QUEUE}[fault.kind]
        share = self._share(check, self._rate(growths, check.end))
        # Without the port's traffic, it is only known that it lost the packets that were measured.
        measured = max((item.lost for item in fault.accusing), default=0)
        part = growth.total / max(1, measured) if share is None else share / loss
        is_sized = share is not None and fault.kind != "delay" and part >= 1 / _AS_LARGE
        # Discards that went on while the link was healthy are those of another queue.
        is_sized &= (
            check is _ERRORS or not self._span.is_new or growth.usual_rate is None or growth.is_new
        )
        counts = f"{port.node} {port.interface} counts {check.counted}"
        if part < _NEGLIGIBLE:
            yield from self._lack(check.end, check.role)
        elif growth.is_new or is_sized:
            # A healthy port's queue overflows now and then, and once may be chance.
            is_telling = growth.is_new and (check is _ERRORS or growth.is_sustained)
            odds = _ODDS_IF_NEW if is_telling else 1
            odds *= _ODDS_IF_AS_LARGE[check.code] if is_sized and part <= _AS_LARGE else 1
            cause = Cause(
                code=check.code,
                summary=f"{check.code}: {counts}",
                direction=self._info.link,
                node=port.node,
                interface=port.interface,
                packets=round(growth.total),
                seconds=round(growth.seconds, 1),
                share=None if share is None else round(share, 6),
            )
            yield Testimony(cause, odds)
        else:
            yield from self._lack(check.end, check.role)
            yield _unknown(f"{counts}, but nothing shows that they began with the fault")

    def _share(self, check: _Check, rate: float) -> float | None:
        """Return the share of the packets in this direction that so many a second are."""
        sent = self._growths(self._ports(0), "out_packets")
        received = self._growths(self._ports(1), "in_packets")
        if not sent and not received:
            return None
        left, arrived = self._rate(sent, 0), self._rate(received, 1)
        offered = max(left, arrived + rate) if check is _ERRORS else max(left, arrived) + rate
        return rate / offered

    def _lack(self, end: int, role: Role) -> Iterator[Testimony]:
        """Say why this counter's silence proves nothing yet, if that is so."""
        info, span = self._info, self._span
        if not (names := info.ports_at(end)):
            yield _unknown(f"the network file names no port of {info.ends[end]} for this link")
            return
        if any(Port(info.ends[end], name) not in self._counters.series for name in names):
            yield _PENDING
            return
        found = [series for _, series in self._series(self._ports(end), role)]
        is_gauge = role in ("up", "transitions")
        if any(span.is_covered_by(one) and (is_gauge or growth_of(one, span)) for one in found):
            return
        if any(map(span.may_be_covered_soon, found)):
            yield _PENDING
        else:
            what = "fresh samples" if found else f"{role} series"
            yield _unknown(f"Prometheus has no {what} for {info.ends[end]} {names[0]}")

    def _ports(self, end: int) -> list[Port]:
        return [Port(self._info.ends[end], name) for name in self._info.ports_at(end)]

    def _series(self, ports: Sequence[Port], role: Role) -> Iterator[tuple[Port, Series]]:
        for port in ports:
            yield from ((port, s) for s in self._counters.series.get(port, ()) if s.role == role)

    def _growths(self, ports: Sequence[Port], role: Role) -> dict[Port, Growth]:
        """Two exporters may count the same packets, so a port's fastest series stands for it."""
        found: dict[Port, Growth] = {}
        for port, series in self._series(ports, role):
            if growth := growth_of(series, self._span):
                found[port] = max(found.get(port, growth), growth, key=lambda one: one.rate)
        return found

    def _rate(self, growths: dict[Port, Growth], end: int) -> float:
        """A bundle's own counter may repeat its members', or be empty."""
        own = sum(one.rate for port, one in growths.items() if self._is_own(port, end))
        return max(own, sum(one.rate for one in growths.values()) - own)

    def _is_own(self, port: Port, end: int) -> bool:
        return port.interface == self._info.interfaces[end]


def _unknown(why: str) -> Testimony:
    return Testimony(Cause(code="unknown", summary=f"not known: {why}"))


_PENDING = Testimony(
    Cause(code="pending", summary="not known yet: the ports have not been scraped since it began")
)
