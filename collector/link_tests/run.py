"""Runs one test: it finds a leg for each direction, and counts until both are decided."""

from collections.abc import Collection, Iterator

from whichlink.collector.intake.reports import Reports
from whichlink.collector.link_tests.leg import Leg
from whichlink.collector.link_tests.ways import Steering, ways_across, what_would_reach
from whichlink.model.link_test import DEFAULT_LENGTH_S, LinkTest, Outcome, TestedDirection
from whichlink.model.plan import Plan
from whichlink.model.route import Hop
from whichlink.model.task import Stream
from whichlink.model.verdict import Verdict

_LEAST_SCOUTING = 2  # intervals, since the first may have begun before the agents had their tasks
_MOVED = "The route that took the probes across it has changed during the test. Test again."
_TRACE_S = 20.0  # in which a route has been traced, or a station has tried each TTL on it


class Run:
    def __init__(
        self, test: LinkTest, length_s: float | None, plan: Plan, threshold: float
    ) -> None:
        """Without a length, it ends as soon as it is sure."""
        self.test = test
        self._length_s = length_s
        self._plan = plan
        self._hops = plan.network.link_hops[test.link]
        self._legs = [
            Leg(way, f"test:{test.id}:{number}", plan, threshold)
            for number, way in enumerate(ways_across(plan, test.link))
        ]
        self._chosen: dict[str, Leg] | None = None  # by direction, once the scouting is over
        self._trouble: str | None = None  # of an agent, during the scouting
        self._intervals = 0
        self._counted_s = 0.0
        self._passed_for_s = 0.0

    @property
    def planned_routes(self) -> list[str]:
        """These measurements' routes must be traced, since the test may rely on them."""
        return [leg.way.measurement.id for leg in self._legs if leg.way.measurement]

    @property
    def strained_routers(self) -> set[str]:
        """The test's echoes may be using up these routers' policers."""
        return {leg.way.hop.head for leg in self._legs if leg.may_meet_a_limit}

    def streams(self) -> Iterator[tuple[str, Stream]]:
        return (one for leg in self._legs for one in leg.streams())

    def take(self, reports: Reports, verdict: Verdict, in_use: Collection[str]) -> None:
        """Take an interval. `in_use` are the measurements that were on their planned routes."""
        self._intervals += 1
        for leg in self._legs:
            leg.take(reports, in_use)
        if self._chosen is None:
            self._scout(self._intervals * verdict.interval_s)
        else:
            self._counted_s += verdict.interval_s
        self.test = self.test.with_fields(seconds=self._intervals * verdict.interval_s)
        if self._chosen is not None:
            self._judge(verdict)

    def _scout(self, seconds: float) -> None:
        chosen: dict[str, Leg] = {}
        for leg in (leg for leg in self._legs if leg.crosses):
            if not chosen.keys() >= {*leg.directions}:
                chosen = dict.fromkeys(leg.directions, leg) | chosen
        # A planned route is only as sure as its last trace, so the other ways get all their time.
        is_sure = all(
            leg.knows_the_size and leg.way.steering is not Steering.PLANNED_ROUTE
            for leg in chosen.values()
        )
        is_over = seconds >= _TRACE_S or (len(chosen) == len(self._hops) and is_sure)
        if self._legs and not (is_over and self._intervals >= _LEAST_SCOUTING):
            return
        self._trouble = next((leg.trouble for leg in self._legs if leg.trouble), None)
        self._chosen = chosen
        self._legs = list(dict.fromkeys(chosen.values()))
        for leg in self._legs:
            leg.start_counting()

    def _judge(self, verdict: Verdict) -> None:
        is_final = self._counted_s >= (self._length_s or DEFAULT_LENGTH_S)
        directions = [self._judged(hop, verdict, is_final) for hop in self._hops]
        self.test = self.test.with_fields(directions=directions)
        outcomes = [one.result for one in directions if one.way]
        if Outcome.PASS in outcomes and any(leg.relies_on_a_route for leg in self._legs):
            # The route may have left the link a while ago, which only a later trace can show.
            self._passed_for_s += verdict.interval_s
            if self._passed_for_s <= _TRACE_S:
                return
        is_in_vain = any(leg.has_moved or leg.are_others_clean is False for leg in self._legs)
        is_decided = is_in_vain or Outcome.INCONCLUSIVE not in outcomes
        may_end = not self._length_s or Outcome.PASS not in outcomes
        if is_final or (is_decided and may_end):
            bounds = [one.loss_below for one in directions if one.loss_below is not None]
            self.test = self.test.with_fields(
                result=min((one.result for one in directions), key=list(Outcome).index),
                loss_below=max(bounds) if len(bounds) == len(directions) else None,
                caveat=self._caveat(verdict),
            )

    def _judged(self, hop: Hop, verdict: Verdict, is_final: bool) -> TestedDirection:
        if not (leg := (self._chosen or {}).get(hop.name)):
            detail = self._trouble or what_would_reach(self._plan, hop)
            return TestedDirection(direction=hop.name, result=Outcome.INCONCLUSIVE, detail=detail)
        if leg.has_moved:
            return TestedDirection(direction=hop.name, result=Outcome.INCONCLUSIVE, detail=_MOVED)
        judged = leg.judged(hop.name, is_final)
        if judged.result is Outcome.FAIL and (cause := self._other_cause(leg, verdict)):
            return judged.with_fields(result=Outcome.INCONCLUSIVE, detail=cause)
        return judged

    def _caveat(self, verdict: Verdict) -> str | None:
        for fault in verdict.faults:
            if fault.kind == "delay" and self.test.link in fault.links:
                return f"The test is of loss alone. The delay incident {fault.incident} stays open."
        return None

    def _other_cause(self, leg: Leg, verdict: Verdict) -> str | None:
        """Say what else than the link may have lost the leg's probes."""
        link = self.test.link
        if leg.are_others_clean is False:
            return "Probes are lost, but so are those that turn back before the link."
        losing = (fault for fault in verdict.faults if fault.kind != "delay")
        for fault in () if leg.are_others_clean else losing:
            if others := [one for one in fault.links if one in leg.way.other_links]:
                return (
                    f"Probes are lost, but they also cross {', '.join(others)}, which may be bad."
                )
        if leg.may_meet_a_limit and (router := leg.way.hop.head) in verdict.policed:
            return f"Echoes are lost, but {router} limits its answers. Raise that limit."
        status = verdict.links.get(link)
        if not leg.was_answered and status and status.state == "healthy":
            return f"Other probes cross it, but {leg.way.stream.address} answers none of these."
        return None
