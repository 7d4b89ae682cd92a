"""This is version 1 of the JSON API. Keys may be added; none is renamed or removed."""

import sqlite3
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable
from math import inf
from typing import Any

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from whichlink.collector.core import Collector
from whichlink.collector.endpoints import API
from whichlink.collector.export.paths.link_points import link_points
from whichlink.collector.export.web.pairs import PairsApi
from whichlink.collector.export.web.queries import LONGEST_NAME, number, plan_asked_for, plans_named
from whichlink.collector.export.web.wording import with_present_names, worded
from whichlink.collector.link_names import links_found
from whichlink.collector.service import Service
from whichlink.collector.storage.store import problem_of
from whichlink.model.errors import InputError
from whichlink.model.link_info import LinkInfo
from whichlink.model.plan import DESCRIPTIVE_KEYS, Plan
from whichlink.model.schema import Record
from whichlink.model.story import story_of
from whichlink.model.symptom import SymptomGroup
from whichlink.model.verdict import WORST_FIRST, Incident
from whichlink.planner.drawing.layout import Positions, positions

_MOST_INCIDENTS = 1000
_MOST_MEASUREMENTS = 50
_MOST_PAST = 20
_MOST_TICKETS = 12
_JUST_AFTER = 3  # intervals, within which a symptom is taken to be an incident's

Handler = Callable[[Request, str, Collector], Any]
"""Takes the request, the id under which the store has the plan, and the plan's collector."""


class Api:
    def __init__(self, service: Service, clock: Callable[[], float]) -> None:
        self._service, self._store, self._clock = service, service.store, clock
        self._layouts: dict[str, tuple[object, Positions]] = {}
        self._laying_out = threading.Lock()
        self._pairs = PairsApi(service)

    def routes(self) -> list[Route]:
        handlers: dict[str, Handler] = {
            "plans": self._plans,
            "network": self._network,
            "verdict": self._verdict,
            "agents": lambda request, plan_id, collector: _dumped(collector.health),
            "links": self._links,
            "link": self._link,
            "explain": self._explain,
            "timeline": self._timeline,
            "path": self._path,
            "places": self._places,
            "grid": self._grid,
            "moment": self._moment,
            "incidents": self._incidents,
            "incident": self._incident,
            "incidents/{id:path}": self._incident,
        }
        return [
            Route(f"{API}/{path}", self._endpoint(handler)) for path, handler in handlers.items()
        ]

    def _endpoint(self, handler: Handler) -> Callable[[Request], Response]:
        def endpoint(request: Request) -> Response:
            try:
                name = plan_asked_for(request, self._service)
                plan_id = self._service.keepers[name].id
                return JSONResponse(handler(request, plan_id, self._service.collectors[name]))
            except sqlite3.DatabaseError as error:
                return JSONResponse({"error": problem_of(error)}, 503)
            except HTTPException as error:
                return JSONResponse({"error": error.detail}, error.status_code)

        return endpoint

    def _plans(self, request: Request, plan_id: str, collector: Collector) -> Any:
        return [
            {
                "name": name,
                "method": own.plan.method,
                "faults": len(own.verdict.faults),
                "state": own.verdict.state,
            }
            for name, own in self._service.collectors.items()
        ]

    def _network(self, request: Request, plan_id: str, collector: Collector) -> Any:
        plan = collector.plan
        id_of = collector.identities.names.id_of
        places = self._positions(plan_id, plan)
        sites = {monitor.name for monitor in plan.monitors}
        addresses = defaultdict[str, list[str]](list)
        for address, owner in plan.network.owners.items():
            addresses[owner].append(address)
        return {
            "plan": plan.fingerprint,
            "edition": plan.edition,
            "method": plan.method,
            "directed": plan.traits.is_directed,
            "nodes": [
                {"name": node, "id": id_of(node), "x": x, "y": y, "monitor": node in sites}
                | {"addresses": addresses[node]}
                | _labels(plan.network.nodes[node])
                for node, (x, y) in places.items()
            ],
            "links": [
                {
                    "name": link,
                    "id": id_of(link),
                    "ends": [hops[0].tail, hops[0].head],
                    "directions": [hop.name for hop in hops],
                    "monitor": link in sites,
                }
                | _labels(plan.network.named_links[link])
                for link, hops in plan.network.link_hops.items()
            ],
            "uncovered": plan.uncovered,
            "ambiguous": plan.ambiguous,
        }

    def _verdict(self, request: Request, plan_id: str, collector: Collector) -> Any:
        verdict = collector.verdict
        data = worded(verdict)
        data |= self._named(collector)
        if "tickets" in request.query_params:
            for fault, own in zip(verdict.faults[:_MOST_TICKETS], data["faults"], strict=False):
                own["ticket"] = story_of(fault).text
        return data | {"now": self._clock(), "simulated": self._service.is_simulated}

    def _links(self, request: Request, plan_id: str, collector: Collector) -> Any:
        plan = collector.plan
        wanted = request.query_params.get("search", "")[:LONGEST_NAME]
        links = links_found(plan.network, plan.links, wanted) if wanted else plan.links
        return _dumped(LinkInfo.of(plan.network, link) for link in links)

    def _link(self, request: Request, plan_id: str, collector: Collector) -> Any:
        """Of a link's two directions, if they are judged apart, the worse one is given."""
        plan, names, verdict, _ = explainer = collector.explainer
        try:
            links = explainer.judged_links(request.query_params.get("name", "")[:LONGEST_NAME])
        except InputError as error:
            raise HTTPException(404, str(error)) from None
        link = min(links, key=lambda name: WORST_FIRST.index(verdict.links[name].state))
        end = number(request, "end", self._clock())
        start = end - number(request, "seconds", 3600)
        crossing = list(dict.fromkeys(plan.measurements_across([link])))
        own = names.id_of(link)
        past = self._store.incidents_between(plan_id, 0, inf, _MOST_PAST, [own])
        return {
            "name": link,
            "meant": links,
            "where": worded(LinkInfo.of(plan.network, link)),
            **verdict.links[link].model_dump(exclude_none=True),
            "faults": _dumped(fault for fault in verdict.faults if link in fault.links),
            "measurements": [{"id": m.id, "route": m.route} for m in crossing[:_MOST_MEASUREMENTS]],
            "history": link_points(self._store, plan_id, own, start, end, verdict.interval_s),
            "incidents": [_brief(with_present_names(one, names)) for one in past],
        }

    def _explain(self, request: Request, plan_id: str, collector: Collector) -> Any:
        link = request.query_params.get("name", "")
        try:
            found = collector.explain(link[:LONGEST_NAME])
            return [one | self._named(collector) for one in _dumped(found)]
        except InputError as error:
            # An unquoted a->b reaches us as "a-", and makes a file of the rest.
            hint = "; quote it, or the shell takes '>' for a redirection" * link.endswith("-")
            raise HTTPException(404, f"{error}{hint}") from None

    def _incidents(self, request: Request, plan_id: str, collector: Collector) -> Any:
        most = min(_MOST_INCIDENTS, int(number(request, "limit", 100)))
        if "seconds" not in request.query_params:
            return _dumped(self._stored(plan_id, collector, most))
        start = self._clock() - number(request, "seconds", 0)
        found = self._store.incidents_between(plan_id, start, inf, most)
        return _dumped(with_present_names(one, collector.explainer.names) for one in found)

    def _incident(self, request: Request, plan_id: str, collector: Collector) -> Any:
        name = request.path_params.get("id") or request.query_params.get("id", "")
        found = self._stored(plan_id, collector, 1, name)
        # An alert's address may hold a name that has passed to another plan.
        for own, keeper in self._service.keepers.items():
            if not found and request.query_params.get("plan") in (None, *keeper.record.names):
                found = self._stored(keeper.id, self._service.collectors[own], 1, name)
        if not found:
            raise HTTPException(404, "there is no such incident, or it is no longer kept")
        story = story_of(found[0].fault, found[0].opened, found[0].closed)
        parts = [part._asdict() for part in story.parts]
        return _dumped(found)[0] | {"story": parts, "ticket": story.text}

    def _timeline(self, request: Request, plan_id: str, collector: Collector) -> Any:
        start = (end := self._clock()) - number(request, "seconds", 3600)
        latest = self._stored(plan_id, collector, _MOST_INCIDENTS)
        incidents = [one for one in latest if (one.closed or end) >= start]
        changes = self._store.route_changes(plan_id, start, _MOST_INCIDENTS)
        ended = self._store.symptoms(plan_id, start, end, _MOST_INCIDENTS)
        verdict = collector.verdict
        slack_s = _JUST_AFTER * verdict.interval_s
        symptoms = [one for one in ended if not _is_part_of_any(one, incidents, slack_s)]
        earlier = (one for one in latest if (one.closed or end) < start)
        last_before = max(earlier, key=lambda one: one.closed or end, default=None)
        return {
            "start": start,
            "end": end,
            "incidents": list(map(_brief, incidents)),
            "earlier": last_before and _brief(last_before),
            "symptoms": _dumped([*verdict.symptom_groups, *symptoms]),
            "route_changes": [{"time": time, "description": text} for time, text in changes],
            "is_cut": _MOST_INCIDENTS in (len(incidents), len(changes), len(ended)),
        }

    def _path(self, request: Request, plan_id: str, collector: Collector) -> Any:
        return self._pairs.path(request, self._plans_asked(request), self._clock())

    def _places(self, request: Request, plan_id: str, collector: Collector) -> Any:
        return self._pairs.known_places(request, self._plans_asked(request))

    def _grid(self, request: Request, plan_id: str, collector: Collector) -> Any:
        return self._pairs.grid(request, plan_id, collector, self._clock())

    def _moment(self, request: Request, plan_id: str, collector: Collector) -> Any:
        time = number(request, "time", self._clock())
        states = self._store.states_at(plan_id, time, 2 * collector.verdict.interval_s)
        if not states:
            return {"time": time}
        names = collector.explainer.names
        gone_first = sorted(states, key=names.is_present)  # another link may have its name now
        return {"time": time, "states": {names.name_of(id): states[id] for id in gone_first}}

    def _plans_asked(self, request: Request) -> list[str]:
        return plans_named(request.query_params.get("plan"), self._service)

    def _named(self, collector: Collector) -> dict[str, str]:
        """Say which plan an answer is of, if there are several."""
        collectors = self._service.collectors
        names = [name for name, own in collectors.items() if own is collector]
        return {"plan": names[0]} if len(collectors) > 1 else {}

    def _stored(
        self, plan_id: str, collector: Collector, most: int, incident: str | None = None
    ) -> list[Incident]:
        found = self._store.incidents(plan_id, most, incident)
        return [with_present_names(one, collector.explainer.names) for one in found]

    def _positions(self, name: str, plan: Plan) -> Positions:
        """The nodes keep their places while only weights change, so that the map does not jump."""
        network = plan.network
        shape = [(n, node.position) for n, node in network.nodes.items()], list(network.link_hops)
        with self._laying_out:
            if name not in self._layouts or self._layouts[name][0] != shape:
                self._layouts[name] = shape, positions(network)
            return self._layouts[name][1]


def _brief(incident: Incident) -> dict[str, Any]:
    evidence = {"fault": {"accusing", "clearing", "alternatives", "impact", "spans"}}
    return incident.model_dump(exclude=evidence, exclude_none=True)


def _is_part_of_any(group: SymptomGroup, incidents: Iterable[Incident], slack_s: float) -> bool:
    """A short outage, or a fault in late reports, is placed only after its symptoms have ended."""
    return not group.is_lasting and any(
        one.began - slack_s <= group.began
        and group.last_seen <= (one.ended or inf) + slack_s
        and (one.fault.delay_ms if group.kind == "delay" else one.fault.kind != "delay")
        and one.fault.is_on(group.link_ids)
        for one in incidents
    )


def _labels(part: Record) -> dict[str, Any]:
    return part.model_dump(include=set(DESCRIPTIVE_KEYS), exclude_defaults=True)


def _dumped(records: Iterable[Record]) -> list[dict[str, Any]]:
    return list(map(worded, records))
