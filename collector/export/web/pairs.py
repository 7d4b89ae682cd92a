"""The API's routes on pairs of places: `path`, `places` and `grid`."""

import threading
from collections.abc import Collection
from functools import lru_cache
from itertools import islice
from typing import Any

from starlette.exceptions import HTTPException
from starlette.requests import Request

from whichlink.collector.core import Collector
from whichlink.collector.export.paths.answers import Question, Span, answer, most_telling
from whichlink.collector.export.paths.grid import Grid
from whichlink.collector.export.paths.pair_routes import PairRoutes, View
from whichlink.collector.export.paths.places import nodes_at, sites_of
from whichlink.collector.export.web.queries import LONGEST_NAME, number
from whichlink.collector.export.web.wording import with_present_names
from whichlink.collector.service import Service
from whichlink.collector.storage.map_rows import RouteMap
from whichlink.model.errors import unknown
from whichlink.model.path import PathAnswer
from whichlink.model.plan import Plan
from whichlink.model.verdict import Incident

_RECENT_INTERVALS = 60
_AROUND_INTERVALS = 30
_MOST_INCIDENTS = 200
_MOST_PLACES = 64
_MAPS_KEPT = 12


class PairsApi:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._routes: dict[str, tuple[Plan, PairRoutes]] = {}  # by the plan's id, as are the grids
        self._grids: dict[str, tuple[Plan, Grid]] = {}
        self._stored_routes = lru_cache(_MAPS_KEPT)(self._read_routes)
        self._routing = threading.Lock()

    def path(self, request: Request, plans: Collection[str], now: float) -> dict[str, Any]:
        """Ask each of these plans that knows both places."""
        places = [request.query_params.get(key, "")[:LONGEST_NAME] for key in ("from", "to")]
        if not all(places):
            raise HTTPException(400, "give both 'from' and 'to'")
        answers = []
        known: set[str] = set()
        with self._routing:
            for name in plans:
                collector = self._service.collectors[name]
                view = self._view(self._service.keepers[name].id, collector)
                ends = [nodes_at(place, view.plan, view.names) for place in places]
                known.update(place for place, nodes in zip(places, ends, strict=True) if nodes)
                if all(ends):
                    question = Question(ends[0], ends[1], _span(request, collector, now))
                    answers.append(self._answer(name, view, question))
        if not (found := [one for one in answers if one]):
            raise HTTPException(404, self._why_none(places, known, plans, bool(answers)))
        return most_telling(found).as_data()

    def known_places(self, request: Request, plans: Collection[str]) -> list[str]:
        explainers = [self._service.collectors[name].explainer for name in plans]
        places = (one[:LONGEST_NAME] for one in request.query_params.getlist("place"))
        return [
            place
            for place in islice(places, _MOST_PLACES)
            if any(nodes_at(place, one.plan, one.names) for one in explainers)
        ]

    def grid(self, request: Request, plan_id: str, collector: Collector, now: float) -> Any:
        with self._routing:
            view = self._view(plan_id, collector)
            if plan_id not in self._grids or self._grids[plan_id][0] is not view.plan:
                self._grids[plan_id] = view.plan, Grid(view)
            span = _span(request, collector, now)
            return self._grids[plan_id][1].between(view, span.start, span.end)

    def _answer(self, name: str, view: View, question: Question) -> PathAnswer | None:
        service = self._service
        plan_id = service.keepers[name].id

        def incidents_on(links: Collection[str], start: float, end: float) -> list[Incident]:
            found = service.store.incidents_between(plan_id, start, end, _MOST_INCIDENTS, links)
            return [with_present_names(one, view.names) for one in found]

        return answer(view, question, incidents_on, plan=name, simulated=service.is_simulated)

    def _view(self, plan_id: str, collector: Collector) -> View:
        plan, names, verdict, _ = collector.explainer
        if plan_id not in self._routes or self._routes[plan_id][0] is not plan:
            route_map = RouteMap.of(plan.network, names, collector.traced_routes)
            self._routes[plan_id] = plan, PairRoutes(route_map)
        store = self._service.store
        return View(
            plan,
            names,
            store.counts(plan_id),
            verdict.interval_s,
            [one.name for one in collector.evaluator.settings.profiles_for(plan)],
            self._routes[plan_id][1],
            store.map_times(plan_id),
            self._stored_routes,
        )

    def _read_routes(self, digest: str) -> PairRoutes | None:
        route_map = self._service.store.route_map(digest)
        return PairRoutes(route_map) if route_map else None

    def _why_none(
        self, places: list[str], known: Collection[str], plans: Collection[str], is_one_node: bool
    ) -> str:
        if is_one_node:
            return f"{places[0]!r} and {places[1]!r} are behind one node, with no link between them"
        for place in (place for place in places if place not in known):
            own = [self._service.collectors[name].plan for name in plans]
            names = {name for plan in own for name in (*plan.network.nodes, *sites_of(plan))}
            return unknown("node, site or address", place[:200], sorted(names))
        return f"no one plan has both {places[0]!r} and {places[1]!r}"


def _span(request: Request, collector: Collector, now: float) -> Span:
    """Return the time that is asked about. It never reaches beyond the last verdict."""
    verdict = collector.verdict
    interval_s = verdict.interval_s
    judged_until = (verdict.interval + 1) * interval_s
    end = number(request, "end", judged_until)
    moment = None
    if "at" in request.query_params:
        at = min(number(request, "at", now), judged_until - interval_s)
        moment = at, at + max(interval_s, number(request, "seconds", 0))
        start = moment[0] - _AROUND_INTERVALS * interval_s
        end = moment[1] + _AROUND_INTERVALS * interval_s
    elif "seconds" in request.query_params:
        start = end - number(request, "seconds", 0)
    else:
        start = end - _RECENT_INTERVALS * interval_s
    return Span(max(0, min(start, judged_until)), min(end, judged_until), judged_until, moment)
