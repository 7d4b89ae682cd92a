"""Adds, lists and ends maintenance windows, for all of a collector's plans. Any thread may ask."""

import logging
import threading
from collections.abc import Iterator, Mapping, Sequence
from math import isclose
from typing import NamedTuple

from whichlink.collector.impact import Impacts
from whichlink.collector.link_names import links_meant
from whichlink.collector.service import Service
from whichlink.collector.windows import judged_links
from whichlink.model.errors import InputError, WhichlinkError, unknown
from whichlink.model.maintenance import Window
from whichlink.model.plan import Plan

log = logging.getLogger(__name__)

_MOST_AHEAD = 1000  # windows of one plan that have not ended


class Asked(NamedTuple):
    id: str
    what: str
    start: float
    end: float
    note: str


class Maintenance:
    """`by` is who has asked, for the log. Each `now` is the time of day."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._lock = threading.Lock()

    def listed(self, plans: Sequence[str], ending_after: float) -> list[Window]:
        windows = (
            self._shown(name, window)
            for name in plans
            for window in self._service.collectors[name].windows
            if window.end > ending_after
        )
        return sorted(windows, key=lambda window: window.start)

    def add(self, asked: Asked, plans: Sequence[str], now: float, by: str) -> list[Window]:
        """Add it to each plan that has such links. To ask again with its id changes nothing."""
        with self._lock:
            if known := self._with_id(asked.id):
                if not all(_is_a_repeat(asked, window, now) for window in known.values()):
                    raise InputError(f"another window has or had the id {asked.id!r}")
                return [self._shown(*item) for item in known.items()]
            if asked.end <= now:
                raise InputError("that window is over, and the past cannot be declared as planned")
            asked = asked._replace(start=max(asked.start, now))
            added = {}
            problems = []
            for name in plans:
                try:
                    added[name] = self._window(asked, name, now)
                except InputError as error:
                    problems.append(error)
            if not added:
                raise problems[0]
            self._replace(asked.id, {name: [window] for name, window in added.items()})
        return self._logged("added", added, by)

    def end(self, id: str, now: float, by: str) -> list[Window]:
        """End it now. One that has not begun is deleted."""
        with self._lock:
            if not (known := self._with_id(id)):
                ids = (window.id for window in self.listed(list(self._service.collectors), now))
                raise InputError(unknown("window", id[:200], ids))
            ended = {
                name: window.with_fields(end=max(window.start, min(window.end, now)))
                for name, window in known.items()
            }
            self._replace(id, {k: [w] if w.end > w.start else [] for k, w in ended.items()})
        return self._logged("ended", ended, by)

    def _with_id(self, id: str) -> dict[str, Window]:
        collectors = self._service.collectors.items()
        return {name: one for name, own in collectors for one in own.windows if one.id == id}

    def _window(self, asked: Asked, name: str, now: float) -> Window:
        collector = self._service.collectors[name]
        if sum(window.end > now for window in collector.windows) >= _MOST_AHEAD:
            raise InputError(f"a plan can have at most {_MOST_AHEAD:,} windows that have not ended")
        plan, names, _, _ = collector.explainer
        meant = links_meant(plan.network, names.current(asked.what))
        links = list(dict.fromkeys(plan.network.hops_named(link)[0].link for link in meant))
        cut_off = Impacts(plan).cut_off(links)
        window = Window(
            **asked._asdict(),
            links=tuple(links),
            dark_links=tuple(_dark_links(plan, links)),
            dark_agents=tuple(_dark_agents(plan, links, cut_off)),
            cut_off=tuple(cut_off),
            lookalikes=tuple(_lookalikes(plan, links)),
            is_stored=self._service.store.keeps_reports,
        )
        return window.under(names.id_of)

    def _replace(self, id: str, by_plan: Mapping[str, Sequence[Window]]) -> None:
        """The database goes first, so that no window is promised and then lost in a restart."""
        service = self._service
        by_id = {service.keepers[name].id: windows for name, windows in by_plan.items()}
        if not service.store.save_window(id, by_id):
            raise WhichlinkError(f"cannot write to the database: {service.store.problem}")
        for name, windows in by_plan.items():
            collector = service.collectors[name]
            collector.windows = (*(one for one in collector.windows if one.id != id), *windows)

    def _shown(self, name: str, window: Window) -> Window:
        window = window.under(self._service.collectors[name].explainer.names.name_of)
        return window.with_fields(plan=name) if len(self._service.collectors) > 1 else window

    def _logged(self, what_befell: str, by_plan: Mapping[str, Window], by: str) -> list[Window]:
        shown = [self._shown(*item) for item in by_plan.items()]
        for window in shown:
            fields = {"event": f"maintenance_{what_befell}", "by": by}
            fields |= window.model_dump(mode="json", exclude_none=True)
            text = "%s has %s the maintenance window %s on %r"
            log.warning(text, by, what_befell, window.id, window.what, extra={"fields": fields})
        return shown


def _is_a_repeat(asked: Asked, window: Window, now: float) -> bool:
    """One that was to begin at once keeps its length, and any other its end."""
    is_as_long = isclose(asked.end - asked.start, window.end - window.start, abs_tol=1)
    is_alike = isclose(asked.end, window.end, abs_tol=1) or (is_as_long and asked.start == now)
    return asked.what == window.what and window.end > now and is_alike


def _lookalikes(plan: Plan, links: Sequence[str]) -> list[str]:
    covered = judged_links(links, plan)
    alike = (link for group in plan.ambiguous if not covered.isdisjoint(group) for link in group)
    return sorted({plan.network.hops_named(link)[0].link for link in alike}.difference(links))


def _dark_links(plan: Plan, links: Sequence[str]) -> list[str]:
    """Return the other links that only routes across these are measured on."""
    covered = judged_links(links, plan)
    routes = map(plan.links_of, plan.measurements)
    reached = {link for route in routes if covered.isdisjoint(route) for link in route}
    dark = plan.measured_links - covered - reached
    return sorted({plan.network.hops_named(link)[0].link for link in dark})


def _dark_agents(plan: Plan, links: Sequence[str], cut_off: Sequence[str]) -> Iterator[str]:
    """These may lose their way to the collector, or be switched off with their router."""
    others = (link for name, link in plan.network.named_links.items() if name not in links)
    connected = {end for link in others for end in link.ends}.difference(cut_off)
    for monitor in plan.monitors:
        if monitor.name in links or (monitor.node and monitor.node not in connected):
            yield monitor.name
