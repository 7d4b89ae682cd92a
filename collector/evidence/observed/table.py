"""Reads anyone's path measurements from a table, as readings for each interval."""

import logging
import math
import re
from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from statistics import median, quantiles

from whichlink.collector.evidence.observed.routes import plan_for
from whichlink.collector.evidence.reading import Reading
from whichlink.model.errors import InputError
from whichlink.model.files import read_text
from whichlink.model.plan import Measurement, Plan
from whichlink.planner.formats.syntax.tables import Table

log = logging.getLogger(__name__)

_MAX_FILE_BYTES = 512 << 20
_COLUMNS = {
    "interval": ("interval", "time", "timestamp", "epoch"),
    "measurement": ("measurement", "measurementid", "path", "route", "id"),
    "sent": ("sent", "packetssent", "tx"),
    "lost": ("lost", "packetslost", "dropped"),
    "received": ("received", "packetsreceived", "rx"),
    "delay_ms": ("delayms", "delay", "latencyms", "rttms"),
    "added_delay_ms": ("addeddelayms", "addeddelay"),
}
_NO_VALUE = ("", "-", "na", "n/a", "#n/a", "nan", "null", "none")
_PACKETS_TO_BREAK = 3
_INTERVALS_FOR_NOISE = 8


Label = int | str


@dataclass(frozen=True)
class Observations:
    path: Path
    plan: Plan  # the one that was given, if any, with the table's other routes
    intervals: dict[Label, list[Reading]]  # in order

    def compare_delays(self, threshold_ms: float) -> None:
        """Fill in the added delays from the whole table, for intervals that are judged alone."""
        readings = [r for own in self.intervals.values() for r in own if r.added_delay_ms is None]
        _compare_delays(readings, threshold_ms, self.path)


def read_observations(path: Path, given: Plan | None, encoding: str | None = None) -> Observations:
    """Intervals that are numbers or ISO dates are sorted. Others keep the file's order."""
    text = read_text(path, _MAX_FILE_BYTES, encoding, has_encoding_flag=True)
    table = Table.find(text, str(path), _COLUMNS, ("interval", "measurement", "sent"))
    if not table or not table.positions.keys() & {"lost", "received"}:
        raise InputError(f"{path}: expected a header with interval, measurement, sent and lost")
    for meaning in table.positions.keys() & {"delay_ms", "added_delay_ms"}:
        heading = table.headings[table.positions[meaning]]
        if re.search(r"\((?!\s*(ms|msec|milliseconds?)\s*\))", heading, re.IGNORECASE):
            raise InputError(f"{path}:{table.header_line}: {heading!r} must be in milliseconds")
    if table.unused_headings:
        log.warning("%s: not using the columns %s", path, ", ".join(table.unused_headings))

    rows, first_lines = list(table.rows()), dict[str, int]()
    for line, cells in rows:
        first_lines.setdefault(cells["measurement"], line)
    plan, by_name = plan_for(first_lines, given, str(path))
    reader = _Reader(table, plan, by_name)
    intervals: defaultdict[Label, dict[str, Reading]] = defaultdict(dict)
    for line, cells in rows:
        if not (label := cells["interval"]):
            raise InputError(f"{path}:{line}: the interval is missing")
        is_number = re.fullmatch(r"-?[0-9]{1,18}([.,]0+)?", label)
        readings = intervals[int(re.split("[.,]", label)[0]) if is_number else label]
        if reading := reader.reading(cells, line):
            if (name := reading.measurement.id) in readings:
                raise InputError(f"{path}:{line}: {name} is in interval {label} twice")
            readings[name] = reading
    if not intervals:
        raise InputError(f"{path}: there are no rows under the header")
    ordered = {label: list(intervals[label].values()) for label in _in_order(list(intervals))}
    return Observations(path, plan, ordered)


def _in_order(labels: list[Label]) -> list[Label]:
    if all(isinstance(label, int) for label in labels):
        return sorted(labels)
    try:
        return sorted(labels, key=lambda label: datetime.fromisoformat(str(label)))
    except (ValueError, TypeError):  # they are other words, or only some have a time zone
        return labels


class _Reader:
    def __init__(self, table: Table, plan: Plan, by_name: dict[str, Measurement]) -> None:
        self._table, self._plan, self._by_name = table, plan, by_name
        self._links: dict[str, tuple[str, ...]] = {}

    def reading(self, cells: dict[str, str], line: int) -> Reading | None:
        """Return None for a row without numbers, which is a missing report."""
        measurement = self._by_name[cells["measurement"]]
        other = "lost" if "lost" in cells else "received"
        sent, count = (self._count(cells, key, line) for key in ("sent", other))
        delay_ms, added_ms = (self._number(cells, k, line) for k in ("delay_ms", "added_delay_ms"))
        if (sent and count is None) or (count and sent is None):
            raise self._error(line, f"give both sent and {other}, or neither")
        sent, count = sent or 0, count or 0
        if count > sent:
            raise self._error(line, f"{count} {other} of {sent} sent")
        lost = count if other == "lost" else sent - count
        is_broken = lost == sent >= _PACKETS_TO_BREAK
        if is_broken:
            delay_ms = added_ms = None  # whatever the file has there, nothing arrived
        if "added_delay_ms" in cells:
            delay_ms = None  # the file has its own baseline
        if not sent and delay_ms is None and added_ms is None:
            return None
        if measurement.id not in self._links:
            self._links[measurement.id] = self._plan.links_of(measurement)
        links, samples = self._links[measurement.id], sent - lost if sent else _PACKETS_TO_BREAK
        return Reading(measurement, links, sent, lost, is_broken, delay_ms, samples, added_ms)

    def _count(self, cells: dict[str, str], key: str, line: int) -> int | None:
        cell = cells[key]
        if cell.isascii() and cell.isdecimal() and len(cell) < 16:
            return int(cell)
        if re.fullmatch(r"[1-9][0-9]{0,2}(,|\.(?!000))[0-9]{3}", cell):  # a count has no fraction
            return int(re.sub("[.,]", "", cell))
        number = self._number(cells, key, line)
        if number is not None and not (0 <= number < 1e15 and number.is_integer()):
            raise self._error(line, f"{key}: expected a count of packets, got {cell!r}")
        return None if number is None else int(number)

    def _number(self, cells: dict[str, str], key: str, line: int) -> float | None:
        if (cell := cells.get(key, "")).casefold() in _NO_VALUE:
            return None
        digits = self._table.number(cell.removesuffix("ms").strip(), line)
        try:
            if math.isfinite(number := float(digits)) and abs(number) < 1e15:
                return number
        except ValueError:
            pass
        raise self._error(line, f"{key}: expected a number, got {cell!r}")

    def _error(self, line: int, problem: str) -> InputError:
        return InputError(f"{self._table.filename}:{line}: {problem}")


def _compare_delays(readings: list[Reading], threshold_ms: float, path: Path) -> None:
    """A baseline is the middle of a measurement's low delays, so that a fault may last long."""
    delayed: defaultdict[str, list[tuple[float, Reading]]] = defaultdict(list)
    for reading in readings:
        if reading.delay_ms is not None:
            delayed[reading.measurement.id].append((reading.delay_ms, reading))
    if delayed and all(len(own) == 1 for own in delayed.values()):
        log.warning(
            "%s: one interval gives no baseline for delay_ms; "
            "if it is the delay above one, name the column added_delay_ms",
            path,
        )
    for own in (own for own in delayed.values() if own[1:]):
        delays_ms = sorted(delay_ms for delay_ms, _ in own)
        usual_ms = [ms for ms in delays_ms if ms <= delays_ms[len(own) // 20] + threshold_ms]
        baseline_ms, noise_ms = median(usual_ms), 0.0
        if len(usual_ms) >= _INTERVALS_FOR_NOISE:
            low, _, high = quantiles(usual_ms)
            noise_ms = (high - low) / 1.349
        for delay_ms, reading in own:
            reading.added_delay_ms, reading.delay_noise_ms = delay_ms - baseline_ms, noise_ms
