"""Serves the availability report: as JSON, and as a page that prints well."""

import sqlite3
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from html import escape

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.routing import Route

from whichlink.collector.endpoints import API
from whichlink.collector.export.reports.whole import report_of
from whichlink.collector.export.web.frame import framed
from whichlink.collector.export.web.queries import number, plans_named
from whichlink.collector.service import Service
from whichlink.collector.storage.store import problem_of
from whichlink.model.availability import AvailabilityReport
from whichlink.model.availability_text import (
    METHOD,
    clock_text,
    figure_columns,
    naming_columns,
    title_of,
    utc_text,
)
from whichlink.model.errors import InputError

Columns = Mapping[str, Sequence[str]]

_METHOD_LINK = '<a href="manual/reports.md">Method</a>'
_FORM = """<form>
<label>Month <input type="month" name="month" value="{month}"></label>
<label>By label <input name="by" value="{by}" placeholder="none"></label>
<label>Only <input name="only" value="{only}" placeholder="all links"></label>
<button>Show</button>
</form>
"""


class ReportsApi:
    def __init__(self, service: Service) -> None:
        self._service = service

    def routes(self) -> list[Route]:
        return [Route(f"{API}/report", self._json), Route("/report", self._page)]

    def _json(self, request: Request) -> Response:
        try:
            return JSONResponse(self._report(request).model_dump(mode="json"))
        except HTTPException as error:
            return JSONResponse({"error": error.detail}, error.status_code)

    def _page(self, request: Request) -> Response:
        fields = {key: request.query_params.get(key, "") for key in ("month", "by", "only")}
        try:
            report = self._report(request)
            fields["month"] = f"{datetime.fromtimestamp(report.start, UTC):%Y-%m}"
            body = _body(report)
            status = 200
        except HTTPException as error:
            body = f'<p role="alert">{escape(error.detail)}</p>'
            status = error.status_code
        escaped = {key: escape(text) for key, text in fields.items()}
        article = _FORM.format(**escaped) + body
        page = framed("whichlink report", "manual report", "./", _METHOD_LINK, article)
        return HTMLResponse(page, status)

    def _report(self, request: Request) -> AvailabilityReport:
        query = request.query_params
        plans = plans_named(query.get("plan"), self._service)
        seconds = number(request, "seconds", 0) if "seconds" in query else None
        month, by, only = (query.get(key) or None for key in ("month", "by", "only"))
        try:
            return report_of(self._service, plans, month, seconds, by, only)
        except InputError as error:
            raise HTTPException(400, str(error)) from None
        except sqlite3.DatabaseError as error:
            raise HTTPException(503, problem_of(error)) from None


def _body(report: AvailabilityReport) -> str:
    parts = [
        f"<h1>{escape(title_of(report))}</h1>",
        _table(naming_columns(report), figure_columns(report)),
        f"<p>{escape(METHOD)}</p>",
    ]
    if incidents := report.incidents:
        texts = {
            "incident": [one.id for one in incidents],
            "link": [one.link for one in incidents],
            "kind": [one.kind for one in incidents],
            "began (UTC)": [utc_text(one.began) for one in incidents],
            "ended (UTC)": [utc_text(one.ended) if one.ended else "open" for one in incidents],
        }
        counted = {"counts with": [clock_text(one.seconds) for one in incidents]}
        parts += "<h2>Incidents</h2>", _table(texts, counted)
    return "\n".join(parts)


def _table(texts: Columns, figures: Columns) -> str:
    classes = ["text"] * len(texts) + ["figure"] * len(figures)

    def line(tag: str, cells: Sequence[str]) -> str:
        own = zip(classes, cells, strict=True)
        return "<tr>" + "".join(f'<{tag} class="{k}">{escape(text)}</{tag}>' for k, text in own)

    rows = (line("td", cells) for cells in zip(*texts.values(), *figures.values(), strict=True))
    head = line("th", [*texts, *figures])
    return f'<div class="wide"><table><thead>{head}<tbody>{"".join(rows)}</table></div>'
