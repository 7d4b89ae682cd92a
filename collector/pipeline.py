"""This is the one way through the collector, for one profile. It outlasts a new plan.

                ┌─── counts ────┬─────────┐
reports ─ evidence ─ inference ─ incidents ─ symptoms ─ verdict
             ▲                       │
             └──── investigation ────┘
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from itertools import chain
from typing import NamedTuple

from whichlink.collector.counts.figures import Figures, Series
from whichlink.collector.counts.links import LinkCounts, share_lost_by
from whichlink.collector.counts.recorder import Judgement, Recorder
from whichlink.collector.counts.table import CountTable
from whichlink.collector.evidence.counters import CounterWitness
from whichlink.collector.evidence.gatherer import Gatherer, Watch
from whichlink.collector.evidence.packed import Packed
from whichlink.collector.evidence.reading import Evidence
from whichlink.collector.evidence.source import EvidenceSource, PlanChange
from whichlink.collector.evidence.with_targets import source_for
from whichlink.collector.impact import Impacts
from whichlink.collector.incidents.records import Revision
from whichlink.collector.incidents.review import Review, Situation
from whichlink.collector.incidents.severity import severities_of
from whichlink.collector.incidents.tracker import IncidentTracker
from whichlink.collector.incidents.workings import WorkingsOn, workings_on
from whichlink.collector.inference.assessor import Assessment, Assessor
from whichlink.collector.intake.counters.samples import Counters
from whichlink.collector.intake.reports import Reports
from whichlink.collector.investigation.investigator import Investigator, obstacles_among
from whichlink.collector.investigation.paces import Paces
from whichlink.collector.memory import MeasurementIds, Memory
from whichlink.collector.profiles import Profile
from whichlink.collector.settings import Settings
from whichlink.collector.symptoms.finder import Suffering, SymptomFinder
from whichlink.collector.symptoms.listing import MOST_LISTED, symptom_of, worst_first
from whichlink.collector.topology.names import Names
from whichlink.collector.topology.shard import Scope
from whichlink.collector.topology.state import NO_NEWS, RouteNews
from whichlink.collector.windows import Calendar
from whichlink.model.investigation import Investigation
from whichlink.model.maintenance import Window
from whichlink.model.plan import Plan
from whichlink.model.task import Task
from whichlink.model.verdict import Fault, Verdict
from whichlink.model.view import View


class Measured(NamedTuple):
    """What the last interval leaves beside its verdict."""

    counts: CountTable
    suffering: Sequence[Suffering]
    streams: Collection[str]  # of probes, that are in the counts
    figures: Callable[[], Figures] | None  # made only if they are to be stored


class Pipeline:
    def __init__(
        self,
        plan: Plan,
        settings: Settings,
        profile: Profile,
        memory: Memory | None = None,
        watch_all: bool = False,
        source: EvidenceSource | None = None,
        names: Names | None = None,
    ) -> None:
        """The evidence comes from the source of the plan's method, unless another is given."""
        self._plan = plan
        self._settings = settings
        self._profile = profile
        # A link's own round trip takes all the measurements from which it is solved.
        self._watch_all = watch_all or settings.limits_any_round_trip
        self._memory = memory or Memory()
        self._ids = MeasurementIds(names or Names(), profile)
        self.network = plan.network  # replaced when only its ports and labels change
        self.windows: Sequence[Window] = ()  # of maintenance, with the present names
        self._impacts = Impacts(plan)
        scope = Scope(plan, settings.shard)
        source = source or source_for(plan, settings, profile)
        self._gatherer = Gatherer(plan, source, self._watch_all, scope)
        self._witness = CounterWitness(settings.interval_s)
        self._assessor = Assessor(plan, settings, profile)
        self.incidents = IncidentTracker(settings.interval_s, self._memory.incidents)
        self._review = Review(plan, profile, self.incidents, scope, self._ids.names)
        self._scope = scope
        self._thresholds = settings.thresholds(plan, profile)
        self._link_counts, self._symptoms, self._recorder = self._bookkeeping()
        self._investigator = Investigator(plan, settings, profile)
        self._paces = Paces()
        self._streams: tuple[object, dict[str, Series]] = None, {}  # for these tasks
        self.measured = Measured(CountTable((), {}, None), (), (), None)
        self._recall_baselines()

    @property
    def suspects(self) -> list[str]:
        """These are the links whose counters the next interval needs."""
        return self._witness.links

    @property
    def views(self) -> Sequence[View]:
        return self._settings.views_of(self._profile, self._plan)

    @property
    def unverified(self) -> dict[str, bool]:
        return self._gatherer.source.routes.unverified

    def follow(self, plan: Plan, settings: Settings, names: Names) -> None:
        """Move to another plan of the same method. What both measure goes on undisturbed."""
        scope = Scope(plan, settings.shard)
        source = source_for(plan, settings, self._profile)
        gatherer = Gatherer(plan, source, self._watch_all, scope)
        old_names = self._ids.names
        ids = MeasurementIds(names, self._profile)
        kept = self._ids.kept(self._gatherer.possible, ids, gatherer.possible)
        ids_before = old_names.ids.items()
        renamed = {name: names.name_of(id) for name, id in ids_before if names.is_present(id)}
        change = PlanChange(kept, renamed)
        self.memory()
        gatherer.continue_from(self._gatherer, change)
        self._witness.rename(renamed)
        self._assessor.follow(plan, settings, kept)
        self._review.follow(plan, scope, names)
        self._plan = plan
        self._settings = settings
        self._ids = ids
        self._gatherer = gatherer
        self._scope = scope
        self._thresholds = settings.thresholds(plan, self._profile)
        self.network = plan.network
        self._impacts = Impacts(plan)
        link_counts, symptoms, self._recorder = self._bookkeeping()
        link_counts.continue_from(self._link_counts, renamed)
        symptoms.continue_from(self._symptoms, kept)
        self._link_counts = link_counts
        self._symptoms = symptoms
        investigator = Investigator(plan, settings, self._profile)
        investigator.continue_from(self._investigator, change)
        self._investigator = investigator
        self._recall_baselines()

    def shift_times(self, seconds: float, now: float) -> None:
        """Follow a step of the time of day."""
        self.incidents.shift(seconds, now)
        self._symptoms.shift(seconds)

    def evaluate(
        self, reports: Reports, routes: RouteNews = NO_NEWS, counters: Counters | None = None
    ) -> Verdict:
        """Turn one interval's reports into a verdict."""
        return Pipeline.evaluate_together([self], reports, routes, counters)[0]

    @staticmethod
    def evaluate_together(
        pipelines: Sequence["Pipeline"],
        reports: Reports,
        routes: RouteNews,
        counters: Counters | None,
    ) -> list[Verdict]:
        """A router's limit is on all profiles together, so the first one's paces serve for all."""
        first = pipelines[0]
        found = [one._gatherer.gather(reports, routes, one._symptoms.lossy) for one in pipelines]
        paces = first._paces.update((evidence.limits for evidence in found), first._ids.names)
        for pipeline in pipelines:
            pipeline._gatherer.source.keep_to(paces)
        return [
            pipeline.conclude(evidence, counters, reports)
            for pipeline, evidence in zip(pipelines, found, strict=True)
        ]

    def conclude(
        self, evidence: Evidence, counters: Counters | None = None, reports: Reports | None = None
    ) -> Verdict:
        """Do the same for evidence that is at hand, such as counts that were drawn at random."""
        interval = evidence.interval
        calendar = Calendar(self.windows, self._plan, self._settings.interval_s)
        in_maintenance = calendar.links_in(interval)
        annotated = partial(self._annotated, counters=counters, interval=interval)
        if counters:
            evidence.link_evidence += self._witness.evidence(counters, self.network, interval)
        outlook = self._review.outlook._replace(
            suspects=self._investigator.suspects, in_maintenance=in_maintenance
        )
        assessment = self._assessor.assess(evidence, outlook)
        counts = self._count(evidence)
        situation = self._review.update(
            evidence,
            assessment,
            self._link_counts,
            self._gatherer.can_diagnose,
            annotated,
            calendar,
        )
        suffering = self._find_symptoms(evidence, counts, assessment, situation, in_maintenance)
        if counters:
            outlook = self._review.outlook
            self._witness.suspect(chain(outlook.faults, map(Fault.of, outlook.leads)), interval)
        watch, investigation = self._choose_next(evidence, counts, assessment, situation, reports)
        return Verdict(
            interval=evidence.interval,
            interval_s=self._settings.interval_s,
            mode="diagnosing" if watch.is_diagnosing else "detecting",
            watched=watch.watched,
            learning=watch.learning,
            violations=situation.focus.violations,
            faults=situation.faults,
            unweighed=assessment.findings.unweighed,
            symptoms=tuple(symptom_of(one, self._profile.label) for one in suffering[:MOST_LISTED]),
            symptoms_left_out=len(suffering[MOST_LISTED:]),
            investigations=(investigation,) if investigation else (),
            ended=situation.ended,
            links=situation.links,
            sums=situation.sums,
            agents={},
            troubles=(*evidence.troubles, *assessment.troubles),
            caveats=(*evidence.caveats, *assessment.caveats),
            unexplained=tuple(assessment.findings.unexplained),
            selective_drops=tuple(evidence.selective_drops),
            route_changes=tuple(evidence.route_changes),
            policed=self._paces.policed,
            clock_steps_ms=assessment.clock_steps_ms,
            paths=tuple(self._gatherer.source.paths()) if self._settings.path_figures else (),
            flows=tuple(self._gatherer.source.flows()),
        )

    def tasks(self) -> Mapping[str, Task]:
        """Return what each monitor is to measure next."""
        return self._gatherer.tasks_with(self._investigator.extra_rates)

    def streams(self) -> Mapping[str, Series]:
        """Return the streams of probes in those tasks. It is a new object only if they differ."""
        if self._streams[0] is not (tasks := self._gatherer.tasks()):
            named = self._gatherer.streams().items()
            streams = {name: self._recorder.series_of(one) for name, one in named}
            self._streams = tasks, streams
        return self._streams[1]

    def take_revisions(self) -> list[Revision]:
        return self._review.take_revisions()

    def workings(self) -> WorkingsOn:
        """Return what shows the grounds of the last verdict on a link. Any thread may call that."""
        measurements = self._gatherer.source.measurements
        history = self._assessor.history.snapshot
        return partial(workings_on, self._plan, self._profile, measurements, history)

    def memory(self) -> Memory:
        baselines_ms = self._assessor.baselines.usual()
        clock_bases = self._assessor.clocks.fitted
        self._memory.keep(self._gatherer.possible, self._ids, baselines_ms, clock_bases)
        return self.last_memory()

    def last_memory(self) -> Memory:
        """Return it with the present incidents, and the baselines as they were last kept."""
        self._memory.incidents = self.incidents.incidents
        return self._memory

    def _annotated(self, fault: Fault, counters: Counters | None, interval: int) -> Fault:
        """Add what does not come from the fault's measurements."""
        cause = counters and self._witness.cause(fault, counters, self.network, interval)
        impact = fault.impact
        ids = fault.link_ids or fault.links
        is_on_the_map = all(link in self.network.link_spellings for link in fault.links)
        if is_on_the_map and (not impact or impact.link_ids != ids):
            impact = self._impacts.of(fault, self.network)
        fault = fault.located_in(self.network).model_copy(update={"cause": cause, "impact": impact})
        return fault.model_copy(update={"severities": severities_of(fault, self._thresholds)})

    def _bookkeeping(self) -> tuple[LinkCounts, SymptomFinder, Recorder]:
        plan = self._plan
        interval_s = self._settings.interval_s
        thresholds = self._thresholds
        return (
            LinkCounts(plan.links, interval_s, thresholds.least_loss),
            SymptomFinder(plan, thresholds, interval_s),
            Recorder(plan, self._profile.name, self._ids.names, interval_s),
        )

    def _count(self, evidence: Evidence) -> CountTable:
        counts = evidence.counts
        if counts is None:
            counts = Packed(reading.as_count() for reading in evidence.readings)
        table = CountTable(counts, self._link_counts.columns, self.measured.counts.layout)
        self._link_counts.add(evidence.interval, table, self._review.outlook.faults)
        return table

    def _find_symptoms(
        self,
        evidence: Evidence,
        counts: CountTable,
        assessment: Assessment,
        situation: Situation,
        in_maintenance: Sequence[str],
    ) -> list[Suffering]:
        """Return the suffering pairs of this shard, and leave what was measured in `measured`."""
        findings = assessment.findings
        faults = situation.focus.faults
        end = (evidence.interval + 1) * self._settings.interval_s
        self._symptoms.update(
            counts, assessment.table, evidence.withheld, findings.unexplained, end
        )
        suffering = list(self._symptoms.suffering(faults))
        showing = [one for one in suffering if one.spell.shows]
        unexplained = (one.links for one in showing if one.spell.is_lasting and not one.incident)
        in_doubt = set[str]().union(*unexplained, *(one.links for one in faults))
        in_doubt.difference_update(*(one.links for one in faults if one.no_evidence_since is None))
        judgement = Judgement(
            *self._symptoms.judged(counts, assessment.table, showing, faults),
            situation.links,
            situation.delay_parts_ms,
            [*findings.faults, *(one for one in faults if share_lost_by(one))],
            in_doubt,
            in_maintenance,
        )
        own = [one for one in suffering if not self._scope.links.isdisjoint(one.links)]
        figures = partial(self._recorder.figures, counts, judgement)
        self.measured = Measured(counts, own, evidence.streams_counted, figures)
        return worst_first(one for one in own if one.spell.shows)

    def _choose_next(
        self,
        evidence: Evidence,
        counts: CountTable,
        assessment: Assessment,
        situation: Situation,
        reports: Reports | None,
    ) -> tuple[Watch, Investigation | None]:
        focus = situation.focus
        gatherer = self._gatherer
        if not (self._settings.extra_probes and self._plan.traits.sends_probes):
            return gatherer.choose_next(evidence, focus), None
        investigator = self._investigator
        investigator.review(counts, assessment, focus.faults)
        if alarms := investigator.alarms:
            focus = focus._replace(violations=(*focus.violations, *alarms), is_calm=False)
        gatherer.source.go_around(obstacles_among(focus.faults))
        watch = gatherer.choose_next(evidence, focus)
        borne = gatherer.source.most_extra_rate
        return watch, investigator.choose(gatherer.watched, reports, borne)

    def _recall_baselines(self) -> None:
        possible = self._gatherer.possible
        unlearned = self._assessor.baselines.unlearned([one.id for one in possible])
        for measurement, delay_ms in self._memory.recall(possible, self._ids):
            self._gatherer.source.recall(measurement, delay_ms)
            if measurement.id in unlearned:
                self._assessor.recall(measurement, delay_ms)
        self._assessor.clocks.fitted = self._memory.clock_bases(self._ids.names)
