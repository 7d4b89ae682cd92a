"""The routes that change something. They need the admin token, and are off without one.

Only a bearer token will do. A browser adds none by itself, and lets no other site's page add one.
"""

import secrets
from urllib.parse import parse_qsl

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from whichlink.collector.core import Collector
from whichlink.collector.endpoints import API
from whichlink.collector.export.web.queries import LONGEST_NAME, link_named
from whichlink.collector.link_tests.desk import BusyError
from whichlink.collector.service import Service
from whichlink.model.errors import InputError, unknown
from whichlink.model.link_test import LONGEST_S, LinkTest

_MOST_BODY_BYTES = 1 << 14


class AdminApi:
    def __init__(self, service: Service, token: str | None) -> None:
        self._service = service
        self._token = token

    def routes(self) -> list[Route]:
        return [
            Route(f"{API}/tests", self._start_test, methods=["POST"]),
            Route(f"{API}/tests/{{id}}", self._test),
        ]

    async def _start_test(self, request: Request) -> Response:
        try:
            self._check_token(request)
            form = await _form_of(request)
            length_s = _length_s(form.get("seconds"))
            collector, link = self._tester_of(form.get("link", "")[:LONGEST_NAME], form.get("plan"))
            return _answer(collector.desk.ask_for(link, length_s), 202)
        except BusyError as error:
            return JSONResponse({"error": str(error)}, 409)
        except HTTPException as error:
            return JSONResponse({"error": error.detail}, error.status_code)

    def _test(self, request: Request) -> Response:
        for collector in self._service.collectors.values():
            if test := collector.desk.tests.get(request.path_params["id"]):
                return _answer(test, 200)
        return JSONResponse({"error": "there is no such test; a restart ends all tests"}, 404)

    def _check_token(self, request: Request) -> None:
        if not self._token:
            raise HTTPException(403, "it is read-only; start it with --admin-token-file")
        scheme, _, given = request.headers.get("authorization", "").partition(" ")
        is_right = secrets.compare_digest(given.encode("latin-1"), self._token.encode())
        if scheme.lower() != "bearer" or not is_right:
            raise HTTPException(403, "this needs the token in its --admin-token-file")

    def _tester_of(self, text: str, plan_name: str | None) -> tuple[Collector, str]:
        """Of the plans that have the link, one that sends probes is taken."""
        collectors = self._service.collectors
        names = [self._service.plan_named(plan_name)] if plan_name else list(collectors)
        if not (asked := [collectors[name] for name in names if name]):
            raise HTTPException(404, unknown("plan", str(plan_name)[:200], collectors))
        problems = []
        for collector in sorted(asked, key=lambda one: not one.plan.traits.sends_probes):
            plan, known, _, _ = collector.explainer
            try:
                hops = plan.network.hops_named(known.current(link_named(plan, text)))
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


def _length_s(text: str | None) -> float | None:
    try:
        if text is None or 0 < float(text) <= LONGEST_S:
            return None if text is None else float(text)
    except ValueError:
        pass
    raise HTTPException(400, f"seconds must be above 0, and at most {LONGEST_S:g}")


def _answer(test: LinkTest, status: int) -> Response:
    return JSONResponse(test.model_dump(mode="json", exclude_none=True), status)
