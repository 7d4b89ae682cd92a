"""The routes that change something. They need the admin token, and are off without one.

Only a bearer token will do. A browser adds none by itself, and lets no other site's page add one.
Whatever a page sends bears an `Origin`, and is refused even with the token.
"""

import secrets
import sys
from collections.abc import Awaitable, Callable, Iterable, Mapping
from contextlib import suppress
from urllib.parse import parse_qsl

from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from whichlink.collector.core import Collector
from whichlink.collector.endpoints import API
from whichlink.collector.export.web.queries import LONGEST_NAME, number, plans_named
from whichlink.collector.link_tests.desk import BusyError
from whichlink.collector.maintenance import Asked, Maintenance
from whichlink.collector.service import Service
from whichlink.model.clock import steady_time
from whichlink.model.errors import InputError, WhichlinkError
from whichlink.model.link_test import LONGEST_S, LinkTest
from whichlink.model.maintenance import LONGEST_NOTE, LONGEST_WINDOW_S, Window, checked_id

_MOST_BODY_BYTES = 1 << 14
_FURTHEST_AHEAD_S = 2 * 365 * 86400

Change = Callable[[Request, Mapping[str, str]], Response]
"""Takes a request whose token is right, and its form. It may wait, as for the database."""


class AdminApi:
    def __init__(self, service: Service, token: str | None, clock: Callable[[], float]) -> None:
        self._service = service
        self._token = token
        self._clock = clock
        self._maintenance = Maintenance(service)

    def routes(self) -> list[Route]:
        changes: dict[str, Change] = {
            "tests": self._start_test,
            "maintenance": self._add_window,
            "maintenance/{id}/end": self._end_window,
        }
        return [
            *(
                Route(f"{API}/{k}", self._guarded(one), methods=["POST"])
                for k, one in changes.items()
            ),
            Route(f"{API}/tests/{{id}}", self._test),
            Route(f"{API}/maintenance", self._windows),
        ]

    def _guarded(self, change: Change) -> Callable[[Request], Awaitable[Response]]:
        async def endpoint(request: Request) -> Response:
            try:
                self._check_sender(request)
                return await run_in_threadpool(change, request, await _form_of(request))
            except HTTPException as error:
                return JSONResponse({"error": error.detail}, error.status_code)
            except InputError as error:
                return JSONResponse({"error": str(error)}, 400)
            except BusyError as error:
                return JSONResponse({"error": str(error)}, 409)
            except WhichlinkError as error:
                return JSONResponse({"error": str(error)}, 503)

        return endpoint

    def _start_test(self, request: Request, form: Mapping[str, str]) -> Response:
        length_s = _number(form, "seconds", LONGEST_S)
        collector, link = self._tester_of(form.get("link", "")[:LONGEST_NAME], form.get("plan"))
        return _answer(collector.desk.ask_for(link, length_s), 202)

    def _test(self, request: Request) -> Response:
        for collector in self._service.collectors.values():
            if test := collector.desk.tests.get(request.path_params["id"]):
                return _answer(test, 200)
        return JSONResponse({"error": "there is no such test; a restart ends all tests"}, 404)

    def _add_window(self, request: Request, form: Mapping[str, str]) -> Response:
        now = self._clock()
        length_s = _number(form, "seconds", LONGEST_WINDOW_S)
        what = form.get("what", "")
        if not length_s or not 0 < len(what) <= LONGEST_NAME:
            raise InputError("give 'what' and 'seconds'")
        if len(note := form.get("note", "")) > LONGEST_NOTE:
            raise InputError(f"a note has at most {LONGEST_NOTE} characters")
        id = checked_id(form.get("id", secrets.token_hex(4)))
        start = _number(form, "start", sys.float_info.max) or now
        if start > now + _FURTHEST_AHEAD_S:
            raise InputError("a window must begin within two years")
        asked = Asked(id, what, start, start + length_s, note)
        plans = plans_named(form.get("plan"), self._service)
        return _listed(self._maintenance.add(asked, plans, now, _sender_of(request)))

    def _end_window(self, request: Request, form: Mapping[str, str]) -> Response:
        id = request.path_params["id"]
        return _listed(self._maintenance.end(id, self._clock(), _sender_of(request)))

    def _windows(self, request: Request) -> Response:
        try:
            plans = plans_named(request.query_params.get("plan"), self._service)
            since = self._clock() - number(request, "seconds", 0)
        except HTTPException as error:
            return JSONResponse({"error": error.detail}, error.status_code)
        return _listed(self._maintenance.listed(plans, since))

    def _check_sender(self, request: Request) -> None:
        scheme, _, given = request.headers.get("authorization", "").partition(" ")
        is_right = secrets.compare_digest(given.encode("latin-1"), (self._token or "").encode())
        if not self._token:
            refusal = "it is read-only; start it with --admin-token-file"
        elif "origin" in request.headers:
            refusal = "no web page may change anything"
        elif scheme.lower() != "bearer" or not is_right:
            refusal = "this needs its admin token; give a copy with --admin-token-file"
        else:
            return
        self._service.warn("admin", f"refused {_sender_of(request)}: {refusal}", steady_time())
        raise HTTPException(403, refusal)

    def _tester_of(self, text: str, plan_name: str | None) -> tuple[Collector, str]:
        """Of the plans that have the link, one that sends probes is taken."""
        asked = [self._service.collectors[name] for name in plans_named(plan_name, self._service)]
        problems = []
        for collector in sorted(asked, key=lambda one: not one.plan.traits.sends_probes):
            explainer = collector.explainer
            try:
                hops = explainer.plan.network.hops_named(explainer.links_named(text)[0])
            except InputError as error:
                problems.append(str(error))
            else:
                return collector, hops[0].link
        raise HTTPException(404, problems[0])


async def _form_of(request: Request) -> dict[str, str]:
    body = b""
    async for chunk in request.stream():
        body += chunk
        if len(body) > _MOST_BODY_BYTES:
            raise HTTPException(413, "the request is too large")
    return dict(parse_qsl(body.decode(errors="replace")))


def _number(form: Mapping[str, str], key: str, most: float) -> float | None:
    if key not in form:
        return None
    with suppress(ValueError):
        if 0 < float(form[key]) <= most:
            return float(form[key])
    raise HTTPException(400, f"{key} must be above 0, and at most {most:.9g}")


def _sender_of(request: Request) -> str:
    return request.client.host if request.client else "a local client"


def _listed(windows: Iterable[Window]) -> Response:
    return JSONResponse([one.model_dump(mode="json", exclude_none=True) for one in windows])


def _answer(test: LinkTest, status: int) -> Response:
    return JSONResponse(test.model_dump(mode="json", exclude_none=True), status)
