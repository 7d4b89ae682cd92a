"""Reads a request's parameters, and chooses the plan that it is about."""

import math

from starlette.exceptions import HTTPException
from starlette.requests import Request

from whichlink.collector.core import Collector
from whichlink.collector.service import Service
from whichlink.model.errors import InputError, unknown
from whichlink.model.verdict import NETWORK_WORST_FIRST, WORST_FIRST

LONGEST_NAME = 2000

_LARGEST = 1e12  # beyond any time or span that is kept


def number(request: Request, key: str, default: float) -> float:
    try:
        if 0 <= (value := float(request.query_params.get(key, default))) < math.inf:
            return min(value, _LARGEST)
    except ValueError:
        pass
    raise HTTPException(400, f"{key} must be a number, and not negative")


def plans_named(asked: str | None, service: Service) -> list[str]:
    """Return the plan that is named, or else all."""
    if asked is None:
        return list(service.collectors)
    if not (name := service.plan_named(asked)):
        raise HTTPException(404, unknown("plan", asked[:200], service.collectors))
    return [name]


def plan_asked_for(request: Request, service: Service) -> str:
    """Return the plan that is named; with `worst`, the worst one; or else the first."""
    collectors = service.collectors
    if (asked := request.query_params.get("plan")) is not None:
        return plans_named(asked, service)[0]
    if "worst" not in request.query_params or len(collectors) == 1:
        return next(iter(collectors))
    link = request.query_params.get("name", "")[:LONGEST_NAME]
    return min(collectors, key=lambda name: _standing(collectors[name], link))


def _standing(collector: Collector, link: str) -> tuple[int, int]:
    """The worst sorts first: by the link's state if one is asked about, and then by the plan's.

    A plan that is not meant to judge the link, or any link, comes after those that are.
    """
    plan, _, verdict, _ = collector.explainer
    of_the_plan = NETWORK_WORST_FIRST.index(verdict.state)
    if not plan.traits.judges_links:
        of_the_plan = len(NETWORK_WORST_FIRST)
    try:
        own = set(collector.explainer.links_named(link)) if link else set()
    except InputError:
        return len(WORST_FIRST) + 1, of_the_plan
    judged = own.intersection(verdict.links).difference(plan.uncovered)
    ranks = (WORST_FIRST.index(verdict.links[name].state) for name in judged)
    of_the_link = min(ranks, default=len(WORST_FIRST))
    return of_the_link if plan.traits.judges_links else len(WORST_FIRST), of_the_plan
