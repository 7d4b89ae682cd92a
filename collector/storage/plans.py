"""Finds the id under which the database keeps a plan's rows, whatever its file is called now."""

from collections.abc import Mapping
from itertools import count
from typing import Any

from pydantic import model_validator

from whichlink.collector.topology.identities import Identities
from whichlink.model.plan import Plan
from whichlink.model.schema import Record, check_format

SCHEMA = "CREATE TABLE IF NOT EXISTS plans (plan TEXT PRIMARY KEY, record BLOB NOT NULL)"
STORED_PLAN_FORMAT = 1

_LEAST_OVERLAP = 0.5  # of two plans' links, for one to be the other under a new name


class StoredPlan(Record):
    format: int = STORED_PLAN_FORMAT
    names: tuple[str, ...]  # the latest first
    label: str  # in the metrics, where a new name waits until no alert fires
    method: str | None = None
    fingerprint: str | None = None
    links: tuple[str, ...] = ()
    identities: Identities = Identities()

    @model_validator(mode="before")
    @classmethod
    def _check_format(cls, data: Any) -> Any:
        check_format(data, STORED_PLAN_FORMAT)
        return data


def ids_of(plans: Mapping[str, Plan], stored: Mapping[str, StoredPlan]) -> dict[str, str]:
    """Return each plan's id by its name. A plan is known by its content, or else by its name."""
    likenesses = {
        (name, id): likeness
        for name, plan in plans.items()
        for id, old in stored.items()
        if any(likeness := _likeness(name, plan, old))
    }
    ids: dict[str, str] = {}
    for name, id in sorted(likenesses, key=likenesses.__getitem__, reverse=True):
        if name not in ids and id not in ids.values():
            ids[name] = id
    for name in plans:
        free = (f"{name}~{number}" for number in count(2) if f"{name}~{number}" not in stored)
        ids.setdefault(name, next(free) if name in stored else name)
    return ids


def _likeness(name: str, plan: Plan, old: StoredPlan) -> tuple[bool, bool, float]:
    is_same = plan.fingerprint == old.fingerprint
    return is_same, name == old.names[0], 1 if is_same else _overlap(plan, old)


def _overlap(plan: Plan, old: StoredPlan) -> float:
    """Return the share of the links that both have, under whatever names, if that is enough."""
    if old.method not in (None, plan.method):
        return 0
    ids = set(map(old.identities.after(plan.network, {}).names.id_of, plan.links))
    shared = len(ids.intersection(map(old.identities.names.id_of, old.links)))
    overlap = shared / max(len(plan.links), len(old.links), 1)
    return overlap if overlap >= _LEAST_OVERLAP else 0
