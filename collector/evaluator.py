"""Runs a pipeline for each service profile, and merges their verdicts into one."""

from collections.abc import Collection, Iterable, Mapping, Sequence

from whichlink.collector.counts.figures import Figures, Series
from whichlink.collector.counts.streams import Streams
from whichlink.collector.incidents.incident import LoggedIncident
from whichlink.collector.incidents.late import add_late
from whichlink.collector.incidents.records import Revision
from whichlink.collector.incidents.sighting import Sighting
from whichlink.collector.incidents.workings import WorkingsOn
from whichlink.collector.intake.counters.samples import Counters
from whichlink.collector.intake.reports import Reports
from whichlink.collector.memory import Memory
from whichlink.collector.pipeline import Measured, Pipeline
from whichlink.collector.settings import Settings
from whichlink.collector.symptoms.groups import SymptomGroups
from whichlink.collector.symptoms.listing import MOST_LISTED, merged
from whichlink.collector.topology.names import Names
from whichlink.collector.topology.state import NO_NEWS, RouteNews
from whichlink.collector.windows import Calendar
from whichlink.model.maintenance import Window
from whichlink.model.network import Network
from whichlink.model.plan import Plan
from whichlink.model.report import Result
from whichlink.model.symptom import SymptomGroup
from whichlink.model.task import Task, joined
from whichlink.model.verdict import WORST_FIRST, EndReason, LinkStatus, Verdict

_OF_ALL_PROFILES = "violations", "ended", "unexplained", "paths", "investigations"
_CUT_SHORT = (
    "So much is bad at once that the search for the links was cut short. It goes on in the next "
    "interval, so more links may be named."
)


class Evaluator:
    def __init__(
        self,
        plan: Plan,
        settings: Settings,
        memories: Mapping[str, Memory],
        names: Names,
        watch_all: bool = False,
    ) -> None:
        self.plan = plan
        self.settings = settings
        self._names = names
        self._groups = SymptomGroups()
        self._windows: Sequence[Window] = ()
        self._pipelines = {
            profile.name: Pipeline(
                plan, settings, profile, memories.get(profile.name), watch_all, names=names
            )
            for profile in settings.profiles_for(plan)
        }

    def follow(self, plan: Plan, settings: Settings, names: Names) -> None:
        if plan.method == self.plan.method:
            for pipeline in self._pipelines.values():
                pipeline.follow(plan, settings, names)
        else:  # no measurement goes on
            self._pipelines = Evaluator(plan, settings, self.memories(), names)._pipelines
        self.plan = plan
        self.settings = settings
        self._names = names

    def afresh(self, plan: Plan, names: Names) -> "Evaluator":
        """Return one that knows only the baselines as they were last kept, and the incidents."""
        memories = {name: pipeline.last_memory() for name, pipeline in self._pipelines.items()}
        return Evaluator(plan, self.settings, memories, names)

    @property
    def suspects(self) -> list[str]:
        return [link for pipeline in self._pipelines.values() for link in pipeline.suspects]

    @property
    def unverified(self) -> dict[str, bool]:
        """These are the measurements whose routes wait for a check, and whether each is dead."""
        return dict(item for one in self._pipelines.values() for item in one.unverified.items())

    def describe(self, network: Network, windows: Sequence[Window]) -> None:
        """Take what may change under one plan: its ports and labels, and the windows, by ids."""
        self._windows = [window.under(self._names.name_of) for window in windows]
        for pipeline in self._pipelines.values():
            pipeline.network = network
            pipeline.windows = self._windows

    def memories(self) -> dict[str, Memory]:
        return {name: pipeline.memory() for name, pipeline in self._pipelines.items()}

    def tasks(self) -> Mapping[str, Task]:
        first, *others = (pipeline.tasks() for pipeline in self._pipelines.values())
        if not others:
            return first
        return {name: joined([first[name], *(own[name] for own in others)]) for name in first}

    def evaluate(
        self, reports: Reports, routes: RouteNews = NO_NEWS, counters: Counters | None = None
    ) -> Verdict:
        """A link is as bad as its worst profile, and otherwise has the first one's figures."""
        pipelines = list(self._pipelines.values())
        verdicts = Pipeline.evaluate_together(pipelines, reports, routes, counters)
        by_profile = dict(zip(self._pipelines, verdicts, strict=True))
        start = reports.interval * self.settings.interval_s
        end = (reports.interval + 1) * self.settings.interval_s
        self._group_symptoms(end)
        caveats = *self.settings.caveats(self.plan), *(c for one in verdicts for c in one.caveats)
        if unweighed := sum(verdict.unweighed for verdict in verdicts):
            caveats += (_CUT_SHORT,)
        faults = (fault for verdict in verdicts for fault in verdict.faults)
        said = {
            "faults": tuple(sorted(faults, key=lambda fault: fault.harm, reverse=True)),
            "unweighed": unweighed,
            "symptom_groups": self._groups.open,
            "caveats": tuple(dict.fromkeys(caveats)),
            "maintenance": tuple(one for one in self._windows if one.overlaps(start, end)),
        }
        first, *others = verdicts
        if not others:
            return first.model_copy(update=said)
        symptoms = merged(verdict.symptoms for verdict in verdicts)
        left_out = sum(verdict.symptoms_left_out for verdict in verdicts)
        return first.with_fields(
            **said,
            symptoms=symptoms[:MOST_LISTED],
            symptoms_left_out=left_out + len(symptoms[MOST_LISTED:]),
            mode=max(verdict.mode for verdict in verdicts),
            links={link: _worst(link, by_profile) for link in first.links},
            profiles={name: verdict.links for name, verdict in by_profile.items()},
            watched=sum(verdict.watched for verdict in verdicts),
            learning=sum(verdict.learning for verdict in verdicts),
            **{
                key: [item for verdict in verdicts for item in getattr(verdict, key)]
                for key in _OF_ALL_PROFILES
            },
        )

    @property
    def measured(self) -> list[Measured]:
        """This is what the last interval has left, for each profile."""
        return [pipeline.measured for pipeline in self._pipelines.values()]

    def figures(self, streams: Streams, label: str, results: Iterable[Result]) -> Figures:
        """Return the figures of the last interval's results, those that nothing has read too."""
        first, *others = (one.streams for one in self.measured)
        counted = set(first).union(*others) if others else first
        read = (one.figures() for one in self.measured if one.figures)
        return Figures.joined([*read, streams.figures(label, results, counted)])

    def streams(self) -> list[Mapping[str, Series]]:
        return [pipeline.streams() for pipeline in self._pipelines.values()]

    def take_ended_symptoms(self) -> list[SymptomGroup]:
        return self._groups.take_ended()

    def workings(self) -> list[WorkingsOn]:
        return [pipeline.workings() for pipeline in self._pipelines.values()]

    def take_revisions(self) -> list[Revision]:
        return [one for pipeline in self._pipelines.values() for one in pipeline.take_revisions()]

    def add_late(
        self, profile: str, sightings: Sequence[Sighting], stored: Sequence[LoggedIncident]
    ) -> None:
        if pipeline := self._pipelines.get(profile):
            add_late(pipeline.incidents, sightings, stored)

    def end_incidents_beyond(self, links: Collection[str], reason: EndReason, time: float) -> None:
        """End the incidents that name any link but those with these ids, or an unprobed view."""
        for pipeline in self._pipelines.values():
            pipeline.incidents.end_beyond(links, reason, time)
            pipeline.incidents.end_beyond_views(pipeline.views, time)

    def end_incidents_after_a_test(self, link: str, time: float) -> list[str]:
        """A test's probes are of the default class, so they say nothing of another."""
        profiles = self.settings.profiles_for(self.plan)
        pipelines = (self._pipelines[profile.name] for profile in profiles if not profile.dscp)
        alike = (one for one in pipelines if not one.views or not all(v.prefix for v in one.views))
        link_id = self._names.id_of(link)
        return [name for one in alike for name in one.incidents.end_after_a_test(link_id, time)]

    def merge_links(self, heirs: Mapping[str, str]) -> None:
        for pipeline in self._pipelines.values() if heirs else ():
            pipeline.incidents.merge_links(heirs)

    def shift_times(self, seconds: float, now: float) -> None:
        for pipeline in self._pipelines.values():
            pipeline.shift_times(seconds, now)
        self._groups.shift(seconds)

    def _group_symptoms(self, now: float) -> None:
        profiles = self.settings.profiles_for(self.plan)
        suffering = [
            (one, profile.label)
            for profile, measured in zip(profiles, self.measured, strict=True)
            for one in measured.suffering
        ]
        calendar = Calendar(self._windows, self.plan, self.settings.interval_s)
        self._groups.update(suffering, self._names, now, calendar)


def _worst(link: str, verdicts: Mapping[str, Verdict]) -> LinkStatus:
    statuses = {profile: verdict.links[link] for profile, verdict in verdicts.items()}
    # A profile that only needs time must not hide one that needs the operator.
    profile, worst = min(
        statuses.items(),
        key=lambda item: (WORST_FIRST.index(item[1].state), item[1].reason == "learning"),
    )
    if worst.state == "healthy":  # the claim must hold for each profile
        loosest = max(statuses.values(), key=lambda status: status.loss_below or 0)
        bound = {"loss_below": loosest.loss_below, "loss_below_s": loosest.loss_below_s}
        return worst.model_copy(update=bound)
    if worst.detail and any(status != worst for status in statuses.values()):
        return worst.with_fields(detail=f"This is so for the profile {profile}. {worst.detail}")
    return worst
