"""Turns Prometheus's answers into each port's series.

A survey lists the ports that Prometheus knows. Samples are fetched only for the ports of suspected
links, so a calm network costs one query in five minutes. Prometheus keeps the past for us.
"""

import json
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from pydantic import Field

from whichlink.collector.intake.counters.matching import (
    Labels,
    Selector,
    ingress_ports,
    name_for,
    ports_of,
    selectors_of,
)
from whichlink.collector.intake.counters.names import CounterName
from whichlink.collector.intake.counters.samples import LOOKBACK_S, Counters, Port, Series
from whichlink.model.network import Network
from whichlink.model.report import as_plain_text
from whichlink.model.schema import Record
from whichlink.model.verdict import CounterStatus

_SURVEY_EVERY_S = 300
_FIRST_RETRY_S = 10  # while ports are missing; it doubles with each survey that finds no more
_MOST_LINKS = 100
_MOST_INGRESS_PORTS = 200
_MISSING_SHOWN = 5
_STATE_LABEL = re.compile(r"(?i)(if)?oper_?stat(us|e)")
_UNKNOWN_STATE = 4  # of ifOperStatus


class Row(Record):
    """One series in an answer. Each sample is a time and a number in text."""

    metric: dict[str, str]
    value: tuple[float, str] | None = None
    values: list[tuple[float, str]] = Field(default_factory=list)


class Reply(NamedTuple):
    rows: Sequence[Row]
    warnings: Sequence[str]  # as when one of several stores has not answered


Query = Callable[[str], Reply]


class CounterReader:
    def __init__(self, query: Query, names: Sequence[CounterName]) -> None:
        self._ask = query
        self._names = names
        self._warnings: list[str] = []
        self._retry_s = _FIRST_RETRY_S
        self._metrics = f"__name__=~{json.dumps('|'.join(f'({n.metric})' for n in names))}"
        self._network: Network | None = None
        self._selectors: dict[Port, set[Selector]] = {}
        self._surveyed_at, self._clock_ahead_s = -math.inf, 0.0
        self._status = CounterStatus()

    def read(self, network: Network, links: Sequence[str], now: float) -> Counters:
        ports = ports_of(network, links[:_MOST_LINKS])
        is_complete = self._selectors and all(port in self._selectors for port in ports)
        wait_s = _SURVEY_EVERY_S if is_complete and not self._status.warning else self._retry_s
        if network is not self._network or abs(now - self._surveyed_at) >= wait_s:
            self._survey(network, now)
        ingress = ingress_ports(network, links[:_MOST_LINKS])[:_MOST_INGRESS_PORTS]
        ports = list(dict.fromkeys((*ports, *ingress)))
        self._warnings = []
        rows = self._rows({one for port in ports for one in self._selectors.get(port, ())})
        series = {
            port: self._series(row for one in self._selectors.get(port, ()) for row in rows[one])
            for port in ports
        }
        warning = next(iter(self._warnings), self._status.warning)
        return Counters(self._status.with_fields(warning=warning), series)

    def _query(self, expression: str) -> Sequence[Row]:
        reply = self._ask(expression)
        self._warnings += map(as_plain_text, reply.warnings)
        return reply.rows

    def _survey(self, network: Network, now: float) -> None:
        self._warnings = []
        before = self._selectors
        if clock := self._query("vector(time())"):
            self._clock_ahead_s = (clock[0].value or (now,))[0] - now
        keys = {key for name in self._names for key in (*name.interface_labels, *name.node_labels)}
        listed = self._query(
            f"count by (__name__, {', '.join(sorted(keys))}) ({{{self._metrics}}})"
        )
        self._selectors = selectors_of(network, self._names, (row.metric for row in listed))
        is_same = self._selectors == before and network is self._network
        self._retry_s = min(_SURVEY_EVERY_S, 2 * self._retry_s) if is_same else _FIRST_RETRY_S
        self._network, self._surveyed_at = network, now
        ports = ports_of(network, network.link_hops)
        missing = [" ".join(port) for port in ports if port not in self._selectors]
        self._status = CounterStatus(
            ports=len(ports),
            found=len(self._selectors),
            missing=tuple(missing[:_MISSING_SHOWN]),
            warning=next(iter(self._warnings), None),
        )

    def _rows(self, selectors: set[Selector]) -> defaultdict[Selector, list[Row]]:
        """Ask once for each pair of labels that names ports."""
        groups: defaultdict[tuple[str, str], list[Selector]] = defaultdict(list)
        for selector in sorted(selectors):
            groups[selector.node_label, selector.interface_label].append(selector)
        rows: defaultdict[Selector, list[Row]] = defaultdict(list)
        for (of_node, of_port), own in groups.items():
            nodes, ports = _any_of(one.node for one in own), _any_of(one.interface for one in own)
            matchers = f"{self._metrics}, {of_node}=~{nodes}, {of_port}=~{ports}"
            for row in self._query(f"{{{matchers}}}[{LOOKBACK_S}s]"):
                node, port = (row.metric.get(key, "") for key in (of_node, of_port))
                rows[Selector(of_node, node, of_port, port)].append(row)
        return rows

    def _series(self, rows: Iterable[Row]) -> list[Series]:
        named = [(name_for(self._names, row.metric.get("__name__", "")), row) for row in rows]
        known = [(name, row) for name, row in named if name]
        # A state in words can be "unknown", which a 0 for "not up" would pass off as down.
        has_words = any(name.role == "up" and _state(row.metric) for name, row in known)
        return [
            series
            for name, row in known
            if not (name.role == "up" and has_words and not _state(row.metric))
            for series in self._sampled(name, row)
        ]

    def _sampled(self, name: CounterName, row: Row) -> Iterator[Series]:
        role = name.role
        times, values = np.array(row.values, float).reshape(-1, 2).T
        values = values * name.scale
        is_kept = np.isfinite(values)
        if role == "up" and (state := _state(row.metric)):
            is_kept &= (values == 1) & (state != "unknown")
            values = np.full(len(values), float(state == "up"))
        elif role == "up":
            is_kept &= values != _UNKNOWN_STATE
            values = (values == 1).astype(float)
        if is_kept.any():
            yield Series(role, times[is_kept] - self._clock_ahead_s, values[is_kept])


def _state(labels: Labels) -> str:
    """Some exporters give a port's state as a label, on a series whose value is 1."""
    return next((text.lower() for key, text in labels.items() if _STATE_LABEL.fullmatch(key)), "")


def _any_of(texts: Iterable[str]) -> str:
    """Make a PromQL string with a regular expression that matches just these texts."""
    escaped = (re.sub(r"[\\.+*?()|\[\]{}^$]", r"\\\g<0>", text) for text in sorted(set(texts)))
    return json.dumps("|".join(escaped), ensure_ascii=False)
