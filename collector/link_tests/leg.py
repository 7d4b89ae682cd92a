"""A leg is one way across the link, with its streams of probes and what has become of them.

    scouting ── counting ── confirming ── crawling

It scouts slowly, until it is known to cross the link and the full size is known. It then counts
small and full-size probes. A router that answers echoes itself may have a policer. So slight loss
of echoes must show again at half the rate, and heavy loss at a rate that any router should bear.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from enum import Enum, auto

from whichlink.collector.intake.reports import Reports, why_of
from whichlink.collector.link_tests.judging import loss_below, outcome_of
from whichlink.collector.link_tests.ways import Steering, Way
from whichlink.collector.rate_tests import HEAVY_LOSS, Tally
from whichlink.model.link_test import Outcome, TestedDirection
from whichlink.model.plan import Plan
from whichlink.model.report import ProbeCount, StampCount, StampResult, TapResult, TtlCount
from whichlink.model.task import MAX_PROBE_BYTES, Stream

# These are in probes a second. docs/routers.md states the first two.
STAMP_RATE = 500.0
ECHO_RATE = 200.0
_SCOUTING_RATE = 20.0
_CRAWLING_RATE = 4.0

_OF_THE_MAX_RATE = 0.3  # the controls add half as much
_ASSUMED_FULL_SIZE = 1280
_SOURCE_ROUTE_BYTES = 80


class Stage(Enum):
    SCOUTING = auto()
    COUNTING = auto()
    CONFIRMING = auto()
    CRAWLING = auto()


@dataclass(slots=True)
class _Counts:
    sent: int = 0
    lost: int = 0
    lost_there: int = 0
    lost_back: int = 0

    def add(self, count: ProbeCount) -> None:
        sent, lost = Tally.of(count.sent, count.lost - count.late)
        self.sent += sent
        self.lost += lost
        if isinstance(count, StampCount):
            self.lost_there += count.lost_there
            self.lost_back += count.lost_back


class Leg:
    def __init__(self, way: Way, name: str, plan: Plan, threshold: float) -> None:
        self.way = way
        self.stage = Stage.SCOUTING
        self.crosses = way.steering is Steering.ADDRESS and way.agent == way.hop.tail
        self.trouble: str | None = None  # that an agent has reported
        self.knows_the_size = False
        self.has_moved = False  # the route that it relies on has changed, or may have
        self._name = name
        self._plan = plan
        self._threshold = threshold
        self._is_routed = False  # the way's measurement was on its route when the scouting ended
        self._reply_ttl = 0
        self._rate = _SCOUTING_RATE
        self._most_rate = ECHO_RATE if way.steering is Steering.ADDRESS else STAMP_RATE
        self._full_size = _ASSUMED_FULL_SIZE
        self._largest_passing: int | None = None  # if there is an MTU black hole
        self._small = _Counts()
        self._large = _Counts()
        self._controls = [_Counts() for _ in way.controls]
        self._control_name = f"{name}:control"

    @property
    def directions(self) -> tuple[str, ...]:
        hop = self.way.hop
        return (hop.name, hop.reverse_name) if self._returns else (hop.name,)

    @property
    def relies_on_a_route(self) -> bool:
        way = self.way
        is_echo_from_afar = way.steering is Steering.ADDRESS and way.agent != way.hop.tail
        return way.steering is Steering.PLANNED_ROUTE or (is_echo_from_afar and self._is_routed)

    @property
    def may_meet_a_limit(self) -> bool:
        return self.stage in (Stage.CONFIRMING, Stage.CRAWLING)

    @property
    def was_answered(self) -> bool:
        return self._small.lost < self._small.sent

    @property
    def are_others_clean(self) -> bool | None:
        """Whether the other links lose far less. It is None while the controls do not tell."""
        both = self._small, self._large
        probes = Tally(sum(one.sent for one in both), sum(one.lost for one in both))
        controls = [Tally(one.sent, one.lost) for one in self._controls]
        if not controls or any(one.lost == one.sent for one in controls):
            return None
        if all(one.is_below(probes) for one in controls):
            return True
        is_lossy = (one.share >= probes.share and self._has_failed(one) for one in controls)
        return False if any(is_lossy) else None

    def streams(self) -> Iterator[tuple[str, Stream]]:
        """Yield each stream with the agent that sends it."""
        yield from ((self.way.agent, stream) for stream in self._own_streams())
        for agent, stream in () if self.stage is Stage.SCOUTING else self.way.controls:
            fields = {"id": self._control_name, "rate": self._rate / 2, "size": self._full_size}
            yield agent, stream.with_fields(**fields)

    def _own_streams(self) -> list[Stream]:
        """Each stage has streams of its own, so that no probe counts for another."""
        small, large = self._stream_names()
        stream = self.way.stream
        if self.stage is Stage.SCOUTING:
            traced = {"near_router": small} if self.way.steering is Steering.ADDRESS else {}
            return [stream.with_fields(id=small, rate=self._rate, **traced)]
        if self.way.steering is Steering.ADDRESS:
            stream = stream.with_fields(near_ttls=())
        stream = stream.with_fields(rate=self._rate / 2)
        return [
            stream.with_fields(id=small),
            stream.with_fields(id=large, size=self._full_size, plain=True),
        ]

    def start_counting(self) -> None:
        self._begin(Stage.COUNTING, self._most_rate)

    def take(self, reports: Reports, in_use: Collection[str]) -> None:
        """Take an interval. `in_use` are the measurements that were on their planned routes."""
        way = self.way
        result = reports.results.get(way.agent)
        if result is None or isinstance(result, TapResult):
            self.trouble = f"No report has come from {way.agent}."
            return
        names = self._stream_names()
        troubles = (one for one in result.troubles if not one.peers)
        trouble = next((t for t in troubles if not t.streams or set(t.streams) & {*names}), None)
        self.trouble = why_of(way.agent, trouble).detail if trouble else None
        self._keep_to(result.max_rate)
        is_routed = bool(way.measurement and way.measurement.id in in_use)
        small, large = map(result.streams.get, names)
        if self.trouble or not small or not self._was_reflecting(reports):
            return
        if self.stage is Stage.SCOUTING:
            self._scout(small, is_routed)
        elif self.relies_on_a_route and not (is_routed and small.reply_ttl in (0, self._reply_ttl)):
            self.has_moved = True
        else:
            self._count(small, large)
            self._count_controls(reports)

    def judged(self, direction: str, is_final: bool) -> TestedDirection:
        large = self._probes(self._large, direction)
        probes = self._probes(self._small, direction).plus(large)
        outcome = outcome_of(probes, self._threshold, is_final)
        detail = None
        if self._largest_passing:
            outcome = Outcome.FAIL
            detail = f"It loses all packets over {self._largest_passing:,} bytes."
        elif outcome is not Outcome.FAIL and self._has_failed(large):
            outcome = Outcome.FAIL
            detail = f"It loses {large.lost:,} of {large.sent:,} full-size probes."
        elif outcome is Outcome.PASS and not self.knows_the_size:
            outcome = Outcome.INCONCLUSIVE
            detail = "No probe of the route's full MTU has come back. Test again."
        elif outcome is Outcome.INCONCLUSIVE:
            detail = self.trouble or self._why_too_few()
        return TestedDirection(
            direction=direction,
            result=outcome,
            sent=probes.sent,
            lost=probes.lost,
            loss_below=loss_below(probes),
            full_size=self._full_size if large.sent else None,
            is_round_trip=(not self._tells_directions() and self._returns) or None,
            way=self.way.description,
            detail=detail,
        )

    @property
    def _returns(self) -> bool:
        """Whether the replies cross the link too."""
        way = self.way
        return way.steering is not Steering.ADDRESS or way.agent == way.hop.tail or self._is_routed

    def _stream_names(self) -> tuple[str, str]:
        name = f"{self._name}:{self.stage.name.lower()}"
        return name, f"{name}:large"

    def _begin(self, stage: Stage, rate: float) -> None:
        self.stage = stage
        self._rate = rate
        self._small = _Counts()
        self._large = _Counts()

    def _keep_to(self, max_rate: float | None) -> None:
        if max_rate:
            self._most_rate = min(self._most_rate, _OF_THE_MAX_RATE * max_rate)

    def _was_reflecting(self, reports: Reports) -> bool:
        name = self.way.reflector
        if not any(monitor.name == name for monitor in self._plan.monitors):
            return True
        result = reports.results.get(name or "")
        if isinstance(result, StampResult):
            self._keep_to(result.max_rate)
            if result.reflected_all:
                return True
        self.trouble = f"The reflector on {name} has not reported that it answered all probes."
        return False

    def _scout(self, count: ProbeCount, is_routed: bool) -> None:
        way = self.way
        self._is_routed = is_routed
        self._reply_ttl = count.reply_ttl or self._reply_ttl
        if count.black_hole:
            self._largest_passing = count.largest
        if count.largest:
            self.knows_the_size = True
            header_bytes = _SOURCE_ROUTE_BYTES if way.steering is Steering.SOURCE_ROUTE else 0
            self._full_size = max(0, min(count.largest, MAX_PROBE_BYTES) - header_bytes)
        if isinstance(count, TtlCount):
            owners = self._plan.network.owners
            expired_at = {owners.get(one.replier) for one in count.near if one.kind == "expired"}
            self.crosses |= way.hop.tail in expired_at
        elif way.steering is Steering.SOURCE_ROUTE:
            # Without a reply, the routers may have refused it, unless the plan relies on them.
            self.crosses |= bool(count.round_trip) or self._plan.traits.chooses_route
        else:
            self.crosses = is_routed

    def _count(self, small: ProbeCount, large: ProbeCount | None) -> None:
        if small.refused:
            self.trouble = "Its probes are refused with an ICMP error. Look for a filter."
            return
        self._small.add(small)
        if large and not large.refused:  # or else a smaller MTU has been announced
            self._large.add(large)
        if small.black_hole:
            self._largest_passing = small.largest
        if self.way.steering is Steering.ADDRESS and self.stage is not Stage.CRAWLING:
            self._slow_down_if_lossy(Tally.of(small.sent, small.lost))

    def _count_controls(self, reports: Reports) -> None:
        for (agent, _), counts in zip(self.way.controls, self._controls, strict=True):
            result = reports.results.get(agent)
            if isinstance(result, StampResult) and (own := result.streams.get(self._control_name)):
                counts.add(own)

    def _slow_down_if_lossy(self, latest: Tally) -> None:
        large = self._probes(self._large, self.way.hop.name)
        probes = self._probes(self._small, self.way.hop.name).plus(large)
        if latest.is_over(HEAVY_LOSS, comparisons=1):
            self._begin(Stage.CRAWLING, _CRAWLING_RATE)
        elif self.stage is Stage.COUNTING and any(map(self._has_failed, (probes, large))):
            self._begin(Stage.CONFIRMING, self._rate / 2)

    def _has_failed(self, probes: Tally) -> bool:
        return outcome_of(probes, self._threshold, is_final=False) is Outcome.FAIL

    def _tells_directions(self) -> bool:
        """A stateful reflector does, for each lost probe that is followed by an answered one."""
        node = self._plan.network.nodes.get(self.way.reflector or "")
        both = self._small, self._large
        placed = sum(one.lost_there + one.lost_back for one in both)
        return bool(node and node.reflector != "stateless") and 2 * placed >= sum(
            one.lost for one in both
        )

    def _probes(self, counts: _Counts, direction: str) -> Tally:
        if not self._tells_directions():
            return Tally(counts.sent, counts.lost)
        if direction == self.way.hop.name:
            return Tally.of(counts.sent, counts.lost_there)
        return Tally.of(max(0, counts.sent - counts.lost_there), counts.lost_back)

    def _why_too_few(self) -> str:
        if self.may_meet_a_limit:
            return (
                f"{self.way.hop.head} lost echoes, but too few at a lower rate to tell the link "
                "from a limit on its answers. Raise that limit, or test for longer with --for."
            )
        return "Too few probes have gone to tell. Test for longer with --for."
