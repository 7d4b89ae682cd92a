"""Asks a running collector for its verdicts, over HTTP."""

from collections.abc import Mapping, Sequence
from copy import copy
from pathlib import Path
from typing import TypeVar
from urllib.parse import quote

from pydantic import TypeAdapter, ValidationError

from whichlink.collector.endpoints import API, DEFAULT_HTTP
from whichlink.collector.intake.http import HttpServer
from whichlink.model.availability import AvailabilityReport
from whichlink.model.errors import InputError, WhichlinkError
from whichlink.model.explanation import Explanation
from whichlink.model.link_info import LinkInfo
from whichlink.model.link_test import LinkTest
from whichlink.model.maintenance import Window
from whichlink.model.path import PathAnswer
from whichlink.model.report import as_plain_text
from whichlink.model.schema import Record
from whichlink.model.verdict import Incident, NetworkState, Verdict

MOST_INCIDENTS = 1000

_TIMEOUT_S = 30
_NEWER_ROUTES = {
    "path": "keeps pairs' counts",
    "places": "keeps pairs' counts",
    "tests": "can test links",
    "maintenance": "knows of maintenance",
    "report": "makes reports",
}
_REFUSALS = (403, 409, 503)

Answer = TypeVar("Answer")
Query = dict[str, str | Sequence[str]]


class _Plan(Record):
    name: str
    state: NetworkState = "unknown"


class Client:
    def __init__(
        self,
        url: str,
        plan: str | None = None,
        token: str | None = None,
        ca_file: Path | None = None,
    ) -> None:
        self._server = HttpServer(url, ca_file, f"http://{DEFAULT_HTTP}")
        self._query: Query = {"plan": plan} if plan else {"worst": "1"}
        self._token = token

    @property
    def url(self) -> str:
        return self._server.url

    def of_plan(self, plan: str | None) -> "Client":
        """Return one that asks about this plan. Without any, the worst is meant."""
        other = copy(self)
        other._query = {"plan": plan} if plan else self._query
        return other

    def plans(self) -> dict[str, NetworkState]:
        return {one.name: one.state for one in self._get(list[_Plan], "plans")}

    def verdict(self) -> Verdict:
        return self._get(Verdict, "verdict")

    def explain(self, link: str) -> list[Explanation]:
        return self._get(list[Explanation], "explain", name=link)

    def links(self, search: str = "") -> list[LinkInfo]:
        """List the links that have the text in their name, a port or a label."""
        return self._get(list[LinkInfo], "links", search=search)

    def incidents(self, seconds: float | None = None) -> list[Incident]:
        """List the open ones, and those of the last so many seconds."""
        query = {} if seconds is None else {"seconds": repr(seconds)}
        return self._get(list[Incident], "incidents", limit=str(MOST_INCIDENTS), **query)

    def known_places(self, places: Sequence[str]) -> list[str]:
        """Return those that are a node, a site, or an address behind a node."""
        return self._get(list[str], "places", place=places)

    def path(self, source: str, target: str, span: Mapping[str, float]) -> PathAnswer:
        query = {key: repr(value) for key, value in span.items()}
        return self._get(PathAnswer, "path", **query, **{"from": source, "to": target})

    def start_test(self, link: str, length_s: float | None) -> LinkTest:
        length: Query = {} if length_s is None else {"seconds": repr(length_s)}
        return self._ask(LinkTest, "POST", "tests", {"link": link, **length})

    def test(self, id: str) -> LinkTest:
        return self._get(LinkTest, f"tests/{quote(id, safe='')}")

    def add_window(
        self, id: str, what: str, start: float | None, length_s: float, note: str
    ) -> list[Window]:
        form: Query = {"id": id, "what": what, "seconds": repr(length_s), "note": note}
        if start is not None:
            form["start"] = repr(start)
        return self._ask(list[Window], "POST", "maintenance", form)

    def end_window(self, id: str) -> list[Window]:
        return self._ask(list[Window], "POST", f"maintenance/{quote(id, safe='')}/end", {})

    def windows(self, seconds: float) -> list[Window]:
        """List those that have not ended, or have ended in the last so many seconds."""
        return self._get(list[Window], "maintenance", seconds=repr(seconds))

    def report(self, query: Mapping[str, str]) -> AvailabilityReport:
        return self._get(AvailabilityReport, "report", **query)

    def _get(self, kind: type[Answer], route: str, **query: str | Sequence[str]) -> Answer:
        return self._ask(kind, "GET", route, query)

    def _ask(self, kind: type[Answer], method: str, route: str, query: Query) -> Answer:
        server = self._server
        try:
            status, body = server.ask(
                f"{API}/{route}", {**self._query, **query}, self._token, _TIMEOUT_S, method=method
            )
            if method == "POST" and status in _REFUSALS and body.startswith(b'{"error"'):
                raise WhichlinkError(f"{server.url} refuses: {_error_in(body)}")
            is_bad_input = status == 400 or (status == 404 and query)
            if is_bad_input and body.startswith(b'{"error"'):
                raise InputError(_error_in(body))
            is_unknown = status == 405 or (status == 404 and not body.startswith(b'{"error"'))
            if is_unknown and (ability := _NEWER_ROUTES.get(route.partition("/")[0])):
                raise WhichlinkError(f"{server.url} is no collector that {ability}")
            if status not in (200, 202):
                said = body.decode(errors="replace").strip()[:200]
                raise WhichlinkError(f"{server.url} answers {status}: {said!r}")
            return TypeAdapter(kind).validate_json(body)
        except OSError as error:
            cause = error.strerror or error
            raise WhichlinkError(f"no collector answers at {server.url}: {cause}") from None
        except ValidationError:
            raise WhichlinkError(f"{server.url} is no whichlink collector") from None


def _error_in(body: bytes) -> str:
    return as_plain_text(TypeAdapter(dict[str, str]).validate_json(body)["error"])
