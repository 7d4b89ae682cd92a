"""After each interval, asks for more probes on the routes that tell the leading suspects apart."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from whichlink.collector.counts.table import CountTable
from whichlink.collector.evidence.counts import pair_of
from whichlink.collector.evidence.route_matrix import route_matrix
from whichlink.collector.evidence.source import Obstacles, PlanChange
from whichlink.collector.inference.assessor import Assessment
from whichlink.collector.intake.reports import Reports
from whichlink.collector.investigation.budget import Budget, loads_of
from whichlink.collector.investigation.choice import Lead, choose_probes
from whichlink.collector.investigation.leads import LIKELY, Leads
from whichlink.collector.profiles import Profile
from whichlink.collector.rate_tests import HEAVY_LOSS
from whichlink.collector.settings import Settings
from whichlink.model.investigation import Investigation
from whichlink.model.plan import Measurement, Plan
from whichlink.model.verdict import Fault

_QUEUE_GROWS_FROM = 0.5  # of the delay threshold
_NAMES_KEPT = 20


class _Routes:
    """The watched measurements, the shortest first, with the links that each crosses."""

    def __init__(self, plan: Plan, watched: Sequence[Measurement]) -> None:
        self.watched = watched
        self.measurements = sorted(watched, key=lambda one: len(one.links))
        self.columns = {link: column for column, link in enumerate(plan.links)}
        links = list(map(plan.links_of, self.measurements))
        self.by_link = route_matrix(self.measurements, links, self.columns).tocsc()
        self.loads = loads_of(watched)


def obstacles_among(faults: Sequence[Fault]) -> Obstacles:
    """These lose so much that a fault behind them would not show, and get no extra probes."""
    heavy = (one for one in faults if one.kind == "down" or (one.peak_loss or 0) >= HEAVY_LOSS)
    return frozenset(frozenset(one.links) for one in heavy if not one.largest_passing)


class Investigator:
    def __init__(self, plan: Plan, settings: Settings, profile: Profile) -> None:
        self._plan = plan
        self._settings = settings
        self._profile = profile
        self._thresholds = settings.thresholds(plan, profile)
        self._planned_rate = profile.rate_at(settings.interval_s)
        self._leads = Leads(plan.links, self._thresholds)
        self._routes: _Routes | None = None
        self._strained: set[str] = set()  # measurements that lose heavily, or whose queue grows
        self._lossy: list[Measurement] = []  # in the last interval
        self.extra_rates: Mapping[Measurement, float] = {}  # probes a second

    @property
    def alarms(self) -> list[str]:
        """These are the measurements that have just lost packets across a likely lead."""
        likely = {one.link for one in self._leads.current if one.urgency >= LIKELY}
        links_of = self._plan.links_of
        return [one.id for one in self._lossy if not likely.isdisjoint(links_of(one))]

    @property
    def suspects(self) -> list[str]:
        """These are the links whose loss may just have begun."""
        leads = self._leads.current
        return [one.link for one in leads if one.urgency >= LIKELY and not one.is_in_an_incident]

    def continue_from(self, old: "Investigator", change: PlanChange) -> None:
        self._leads.continue_from(old._leads, change.names)
        kept = change.measurements
        self.extra_rates = {kept[m.id]: rate for m, rate in old.extra_rates.items() if m.id in kept}

    def review(self, counts: CountTable, assessment: Assessment, faults: Sequence[Fault]) -> None:
        """Take what the interval has shown, and the incidents that are open after it."""
        self._leads.update(counts, assessment.findings.faults, faults)
        lossy = [counts.counts[row] for row in np.flatnonzero(counts.lost).tolist()]
        self._lossy = [one.measurement for one in lossy if one.evidence.lost]
        self._strained = {
            one.measurement.id for one in lossy if one.lost >= max(2, HEAVY_LOSS * one.sent)
        }
        table = assessment.table
        slow = np.flatnonzero(table.added_ms > _QUEUE_GROWS_FROM * self._thresholds.least_delay_ms)
        self._strained.update(table.readings[row].measurement.id for row in slow.tolist())

    def choose(
        self,
        watched: Sequence[Measurement],
        reports: Reports | None,
        borne: Callable[[Measurement], float],
    ) -> Investigation | None:
        """Set the `extra_rates` for the next interval, and say what they are for.

        `borne` gives the extra probes a second that a measurement's far end may get in all.
        """
        leads = self._leads.current
        rates = self._rates(leads, watched, reports, borne) if leads else {}
        self.extra_rates = rates
        crossed = {link for one in rates for link in self._plan.links_of(one)}
        tested = [lead for lead in leads if lead.link in crossed]
        self._leads.pay(sum(rates.values()) / (self._planned_rate * max(1, len(watched))), tested)
        if not rates:
            return None
        links = {lead.link for lead in tested}
        lossy = (one for one in self._lossy if not links.isdisjoint(self._plan.links_of(one)))
        return Investigation(
            losing_to=tuple(dict.fromkeys(pair_of(one)[1] for one in lossy))[:_NAMES_KEPT],
            links=tuple(lead.link for lead in tested),
            suspects=tuple(self.suspects),
            measurements=tuple(one.id for one in rates),
            extra_rate=round(sum(rates.values()), 1),
            profile=self._profile.label,
        )

    def _rates(
        self,
        leads: Sequence[Lead],
        watched: Sequence[Measurement],
        reports: Reports | None,
        borne: Callable[[Measurement], float],
    ) -> dict[Measurement, float]:
        if not self._routes or self._routes.watched is not watched:
            self._routes = _Routes(self._plan, watched)
        routes = self._routes
        part = routes.by_link[:, [routes.columns[lead.link] for lead in leads]]
        rows = np.unique(part.indices)
        candidates = [routes.measurements[row] for row in rows.tolist()]
        budget = Budget(self._plan, self._settings, self._profile, routes.loads, reports)
        interval_s = self._settings.interval_s

        def allowed(row: int) -> float:
            one = candidates[row]
            is_heavy = not self._leads.heavy.isdisjoint(self._plan.links_of(one))
            if is_heavy or one.id in self._strained:
                return 0
            return budget.left_for(one, borne(one)) * interval_s

        crosses = part.tocsr()[rows].toarray() > 0
        rates = {}
        for row, probes in choose_probes(leads, crosses, self._planned_rate * interval_s, allowed):
            rates[candidates[row]] = probes / interval_s
            budget.spend(candidates[row], probes / interval_s)
        return rates
