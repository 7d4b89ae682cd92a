"""This is the one way through the collector, for one profile of one plan.

reports ─ evidence ─ inference ─ incidents ─ verdict
             ▲                       │
             └─ what to measure next ┘
"""

from collections.abc import Mapping
from itertools import chain

from whichlink.collector.evidence.counters import CounterWitness
from whichlink.collector.evidence.gatherer import Gatherer
from whichlink.collector.evidence.reading import Evidence
from whichlink.collector.evidence.registry import SOURCES
from whichlink.collector.evidence.source import EvidenceSource
from whichlink.collector.incidents.review import Review
from whichlink.collector.incidents.workings import workings_on
from whichlink.collector.inference.assessor import Assessor
from whichlink.collector.intake.counters.samples import Counters
from whichlink.collector.intake.reports import Reports
from whichlink.collector.memory import Memory
from whichlink.collector.profiles import Profile
from whichlink.collector.settings import Settings
from whichlink.collector.topology.shard import Scope
from whichlink.collector.topology.state import NO_NEWS, RouteNews
from whichlink.model.explanation import Workings
from whichlink.model.plan import Plan
from whichlink.model.task import Task
from whichlink.model.verdict import Fault, Verdict


class Pipeline:
    def __init__(
        self,
        plan: Plan,
        settings: Settings,
        profile: Profile,
        memory: Memory | None = None,
        watch_all: bool = False,
        source: EvidenceSource | None = None,
    ) -> None:
        """The evidence comes from the source of the plan's method, unless another is given."""
        self._plan, self._settings, self._profile = plan, settings, profile
        self._memory = memory or Memory()
        source = source or SOURCES[plan.method](plan, settings, profile)
        scope = Scope(plan, settings.shard)
        self._gatherer = Gatherer(plan, source, watch_all, scope)
        self.network = plan.network  # replaced when only its ports and labels change
        self._witness = CounterWitness(settings.interval_s)
        self._assessor = Assessor(plan, settings, profile)
        self._review = Review(plan, settings, profile, self._memory.incidents, scope)
        for measurement, delay_ms in self._memory.recall(self._gatherer.possible, profile):
            self._assessor.recall(measurement, delay_ms)
            source.recall(measurement, delay_ms)
        self._assessor.clocks.fitted = self._memory.clock_bases()

    @property
    def suspects(self) -> list[str]:
        """These are the links whose counters the next interval needs."""
        return self._witness.links

    def evaluate(
        self, reports: Reports, routes: RouteNews = NO_NEWS, counters: Counters | None = None
    ) -> Verdict:
        """Turn one interval's reports into a verdict."""
        return self.conclude(self._gatherer.gather(reports, routes), counters)

    def conclude(self, evidence: Evidence, counters: Counters | None = None) -> Verdict:
        """Do the same for evidence that is at hand, such as counts that were drawn at random."""
        witness, network, interval = self._witness, self.network, evidence.interval

        def annotated(fault: Fault) -> Fault:
            cause = counters and witness.cause(fault, counters, network, interval)
            return fault.located_in(network).model_copy(update={"cause": cause})

        if counters:
            evidence.link_evidence += witness.evidence(counters, network, interval)
        assessment = self._assessor.assess(evidence, self._review.outlook)
        situation = self._review.update(
            evidence, assessment, self._gatherer.can_diagnose, annotated
        )
        if counters:
            witness.suspect(chain(*self._review.outlook), interval)
        watch = self._gatherer.choose_next(evidence, situation.focus)
        return Verdict(
            interval=evidence.interval,
            interval_s=self._settings.interval_s,
            mode="diagnosing" if watch.is_diagnosing else "detecting",
            watched=watch.watched,
            learning=watch.learning,
            violations=situation.focus.violations,
            faults=situation.faults,
            ended=tuple(
                one.model_copy(update={"fault": one.fault.located_in(network)})
                for one in situation.ended
            ),
            links=situation.links,
            sums=situation.sums,
            agents={},
            troubles=evidence.troubles,
            unexplained=tuple(assessment.findings.unexplained),
            selective_drops=tuple(evidence.selective_drops),
            route_changes=tuple(evidence.route_changes),
            policed=tuple(evidence.policed),
            clock_steps_ms=assessment.clock_steps_ms,
            paths=tuple(self._gatherer.source.paths()) if self._settings.path_figures else (),
            flows=tuple(self._gatherer.source.flows()),
        )

    def tasks(self) -> Mapping[str, Task]:
        """Return what each monitor is to measure next."""
        return self._gatherer.tasks()

    def workings(self, link: str) -> Workings:
        """Show what the last verdict on the link rests on. Any thread may call this."""
        gatherer, recent = self._gatherer, self._assessor.history.snapshot
        return workings_on(link, self._plan, self._profile, gatherer.source.measurements, recent)

    def memory(self) -> Memory:
        baselines_ms, bases = self._assessor.baselines.usual(), self._assessor.clocks.fitted
        self._memory.keep(self._gatherer.possible, self._profile, baselines_ms, bases)
        return self._memory
