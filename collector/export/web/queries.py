"""Reads a request's parameters, and chooses the plan that it is about."""

import math

from starlette.exceptions import HTTPException
from starlette.requests import Request

from whichlink.collector.core import Collector
from whichlink.collector.service import Service
from whichlink.model.errors import InputError, unknown
from whichlink.model.link_info import LinkInfo
from whichlink.model.plan import Plan
from whichlink.model.verdict import NETWORK_WORST_FIRST, WORST_FIRST

LONGEST_NAME = 2000

_MOST_NAMED = 6
_LARGEST = 1e12  # beyond any time or span that is kept


def number(request: Request, key: str, default: float) -> float:
    try:
        if 0 <= (value := float(request.query_params.get(key, default))) < math.inf:
            return min(value, _LARGEST)
    except ValueError:
        pass
    raise HTTPException(400, f"{key} must be a number, and not negative")


def plan_asked_for(request: Request, service: Service) -> str:
    """Return the plan that is named; with `worst`, the worst one; or else the first."""
    collectors = service.collectors
    if (asked := request.query_params.get("plan")) is not None:
        if not (name := service.plan_named(asked)):
            raise HTTPException(404, unknown("plan", asked[:200], collectors))
        return name
    if "worst" not in request.query_params or len(collectors) == 1:
        return next(iter(collectors))
    link = request.query_params.get("name", "")[:LONGEST_NAME]
    return min(collectors, key=lambda name: _standing(collectors[name], link))


def link_named(plan: Plan, text: str) -> str:
    """A link may also be named by a port, an address, or a label such as its circuit."""
    if text in (network := plan.network).link_spellings:
        return text
    found = [
        link
        for link, own in network.named_links.items()
        if text.casefold() in map(str.casefold, LinkInfo.of(network, link).words())
        or text.casefold() in map(str, own.addresses or ())
    ]
    if found[1:]:
        some = ", ".join(found[:_MOST_NAMED]) + ", and more" * bool(found[_MOST_NAMED:])
        raise InputError(f"{text!r} fits several links: {some}")
    return found[0] if found else text


def _standing(collector: Collector, link: str) -> tuple[int, int]:
    """The worst sorts first: by the link's state if one is asked about, and then by the plan's.

    A plan that is not meant to judge the link, or any link, comes after those that are.
    """
    plan, names, verdict, _ = collector.explainer
    of_the_plan = NETWORK_WORST_FIRST.index(verdict.state)
    if not plan.traits.judges_links:
        of_the_plan = len(NETWORK_WORST_FIRST)
    try:
        own = plan.links_named(names.current(link_named(plan, link))) if link else set()
    except InputError:
        return len(WORST_FIRST) + 1, of_the_plan
    judged = own.intersection(verdict.links).difference(plan.uncovered)
    ranks = (WORST_FIRST.index(verdict.links[name].state) for name in judged)
    of_the_link = min(ranks, default=len(WORST_FIRST))
    return of_the_link if plan.traits.judges_links else len(WORST_FIRST), of_the_plan
