"""Serves the manual as pages, so that the runbook address in an alert opens with no internet."""

import re
from functools import cache
from itertools import pairwise
from pathlib import Path

from markdown_it import MarkdownIt
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response
from starlette.routing import Route

from whichlink.collector.export.web.frame import framed

_FOLDER = Path(__file__).resolve().with_name("docs")
_CONTENTS = "README.md"
# The addresses of pages that earlier releases had stay good.
_MOVED = {
    "investigating.md": "contributing/probing.md",
    "isis.md": "importing.md",
    "methods.md": "planning.md",
    "probing.md": "contributing/probing.md",
    "repair.md": "maintenance.md#prove-a-repair",
    "shards.md": "operations.md#split-a-large-network",
    "sites.md": "routes.md",
    "verdicts.md": "contributing/incidents.md",
}


def routes() -> list[Route]:
    return [
        Route("/manual", lambda request: RedirectResponse("manual/")),
        Route("/manual/{page:path}", _page),
    ]


def _page(request: Request) -> Response:
    name = request.path_params["page"] or _CONTENTS
    files = (file for file in _FOLDER.rglob("*") if file.suffix in (".md", ".json"))
    pages = {file.relative_to(_FOLDER).as_posix(): file for file in files}
    if name not in pages:
        moved = _MOVED.get(name, f"contributing/{name}")
        if moved.partition("#")[0] not in pages:
            raise HTTPException(404, "the manual has no such page")
        return RedirectResponse(moved)
    text = pages[name].read_text(encoding="utf-8")
    if name.endswith(".json"):
        return Response(text, media_type="application/json")
    root = "../" * (1 + name.count("/"))
    title = f"whichlink: {text.splitlines()[0].removeprefix('# ')}"
    contents = f'<a href="{root}manual/">Manual</a>'
    return HTMLResponse(framed(title, "manual", root, contents, _rendered(text)))


@cache
def _rendered(text: str) -> str:
    markdown = MarkdownIt("commonmark", {"html": False}).enable("table")
    tokens = markdown.parse(text)
    for token, following in pairwise(tokens):
        token.attrs.pop("style", None)  # of table cells; the page's policy allows none
        if token.type == "heading_open":
            token.attrs["id"] = re.sub(r"[^\w -]", "", following.content.lower()).replace(" ", "-")
    return str(markdown.renderer.render(tokens, markdown.options, {}))
