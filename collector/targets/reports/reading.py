"""Reads mtr's text, JSON and CSV, WinMTR's text, and trippy's tables, JSON and CSV."""

import csv
import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from whichlink.model.errors import InputError
from whichlink.model.files import read_text
from whichlink.model.report import as_plain_text

_MAX_FILE_BYTES = 8 << 20
_RECOGNIZED_WITHIN = 16384  # bytes
_SIGNS = re.compile(
    rb'Loss%.*Snt|"Loss%"|"loss_pct"|"losspercent"|WinMTR statistics|Host +- +% *\||\d\.\|-- '
)
# Colours, and the marks of a ticket or a chat.
_DECORATION = re.compile(r"\x1b\[[0-9;]*[A-Za-z]|\*\*|```|\{(code|noformat)\}")
_FIGURE = re.compile(r"[0-9]+([.,][0-9]+)?%?")
_MOST_HOPS = 255
_MOST_PROBES = 10**9
_SILENT = re.compile(r"(?i)\?\?\?|\([a-z ]+\)|no response from host|request timed out\.?")
_MTR_ROW = re.compile(r"(\d+)\.(\|[-\u2013\u2014]-?\s*|\s+)(?:AS[\d?]+\s+)?(.*)")
_USUAL_COLUMNS = "Loss%", "Snt", "Last", "Avg", "Best", "Wrst", "StDev"
_MTR_COLUMNS = {"Loss%", "Drop", "Rcv", "Snt", "Last", "Best", "Avg", "Wrst", "StDev", "Gmean"}
_MTR_COLUMNS |= {"Jttr", "Javg", "Jmax", "Jint"}
_WINMTR_ROW = re.compile(r"\|(.*) -\s*(\d+)\s*\|" + r"\s*(\d+)\s*\|" * 6)
_WINMTR_COLUMNS = "host", "loss%", "sent", "recv", "best", "avg", "worst", "last"
# Each figure's names in all these formats, in lower case.
_KEYS = {
    "ttl": ("hop", "count", "ttl"),
    "host": ("ips", "ipaddr", "ip", "host"),
    "sent": ("snt", "sent"),
    "received": ("recv", "rcv", "received"),
    "loss": ("loss%", "loss_pct", "losspercent"),
    "best": ("best",),
    "mean": ("avg",),
    "deviation": ("stdev", "stddev"),
}

_Row = tuple[str, Mapping[str, object]]
"""Where a hop is in its file, and its cells by their names."""


class ReportedHop(NamedTuple):
    ttl: int
    host: str | None  # None if nothing has answered
    sent: int
    lost: int
    best_ms: float | None = None
    mean_ms: float | None = None
    deviation_ms: float | None = None


class Report(NamedTuple):
    name: str
    hops: tuple[ReportedHop, ...]

    @property
    def answering(self) -> list[ReportedHop]:
        return [hop for hop in self.hops if hop.host]


def is_a_report(path: Path) -> bool:
    try:
        if not path.is_file():  # a pipe can be read only once
            return False
        with path.open("rb") as file:
            return bool(_SIGNS.search(file.read(_RECOGNIZED_WITHIN).replace(b"\0", b"")))
    except OSError:
        return False


def read_reports(path: Path, encoding: str | None) -> list[Report]:
    """A file may hold several, one after another."""
    text = read_text(path, _MAX_FILE_BYTES, encoding, has_encoding_flag=True).replace("\xa0", " ")
    is_json = re.search(r'"(Loss%|loss_pct|losspercent)"\s*:', text)
    runs: list[list[ReportedHop]] = []
    for place, cells in _json_rows(text, str(path)) if is_json else _text_rows(text, str(path)):
        hop = _hop_of(place, cells)
        last_ttl = runs[-1][-1].ttl if runs else math.inf
        if hop.ttl < last_ttl or hop.ttl == last_ttl == 1:
            runs.append([hop])
        elif hop.ttl > last_ttl:  # mtr repeats a hop's figures for each further router there
            runs[-1].append(hop)
    if not runs:
        raise InputError(f"{path}: this looks like a report of mtr or trippy, but it has no hops")
    name = as_plain_text(str(path))
    names = [f"{name} #{number + 1}" for number in range(len(runs))] if runs[1:] else [name]
    return [Report(own, tuple(hops)) for own, hops in zip(names, runs, strict=True)]


def _json_rows(text: str, file: str) -> Iterator[_Row]:
    position = 0
    while start := re.compile(r"(?m)(^|(?<=\}))\s*(?=\{)").search(text, position):
        try:
            document, position = json.JSONDecoder().raw_decode(text, start.end())
        except (ValueError, RecursionError) as error:
            raise InputError(f"{file}: this is no whole JSON: {error}") from None
        report = document.get("report")
        hops = report.get("hubs") if isinstance(report, dict) else document.get("hops")
        if not isinstance(hops, list) or not all(isinstance(hop, dict) for hop in hops):
            raise InputError(f"{file}: expected a list of 'hubs' in 'report', or of 'hops'")
        for number, hop in enumerate(hops, 1):
            yield f"{file}: hop {number}", hop | _trippy_host(hop)


def _trippy_host(hop: dict[str, Any]) -> dict[str, Any]:
    if not isinstance(hosts := hop.get("hosts"), list):
        return {}
    return {"host": hosts[0].get("ip") if hosts and isinstance(hosts[0], dict) else "???"}


def _text_rows(text: str, file: str) -> Iterator[_Row]:
    """Remarks may stand between the rows, and after a row's figures."""
    headings: Sequence[str] = _USUAL_COLUMNS
    winmtr_hops = 0
    for number, line in enumerate(_DECORATION.sub("", text).split("\n"), 1):
        place = f"{file}:{number}"
        line = line.lstrip("> \t").rstrip()  # as an e-mail quotes it
        if re.search(r"Host +- +%|WinMTR statistics", line):
            winmtr_hops = 0
        elif row := _WINMTR_ROW.match(line):
            winmtr_hops += 1
            yield place, dict(zip(_WINMTR_COLUMNS, row.groups(), strict=True), hop=winmtr_hops)
        elif re.match(r"\|.* - +\d+ *\|", line):
            raise InputError(f"{place}: this hop of WinMTR lacks some of its figures")
        elif "Loss%" in line and ("Snt" in line or "Hop" in line):
            headings = _cells(line) or [word for word in line.split() if word in _MTR_COLUMNS]
        elif row := _MTR_ROW.fullmatch(line):
            if row[2].strip() or "%" in row[3] or _SILENT.fullmatch(row[3]):
                yield place, _mtr_cells(row[1], row[3], headings)
        elif "Hop" in headings:
            cells = _cells(line)
            is_a_rule = all(re.fullmatch(r"[-:]*", cell) for cell in cells)
            by_name = dict(zip(headings, cells, strict=False))
            if not is_a_rule and by_name.get("Hop"):  # or else it is a further router of a hop
                yield place, by_name


def _cells(line: str) -> list[str]:
    """Return those of a table or of CSV, and none for any other line."""
    if line[:1] in ("|", "│"):
        return [cell.strip() for cell in re.split("[|│┆]", line.strip("|│"))]
    for separator in ",;\t":
        if line.count(separator) > len(_WINMTR_COLUMNS) and not line.startswith("HOST"):
            try:
                return [cell.strip() for cell in next(csv.reader([line], delimiter=separator))]
            except csv.Error:
                return []
    return []


def _mtr_cells(ttl: str, rest: str, headings: Sequence[str]) -> dict[str, object]:
    if _SILENT.fullmatch(rest):  # the screen has no figures for such a hop
        return {"hop": ttl, "host": rest, "snt": 0, "loss%": 0}
    words = rest.split()
    for start in range(1, len(words) - len(headings) + 1):
        figures = words[start : start + len(headings)]
        if all(map(_FIGURE.fullmatch, figures)):
            host = " ".join(words[:start])
            return {"hop": ttl, "host": host, **dict(zip(headings, figures, strict=True))}
    return {"hop": ttl, "host": rest}


def _hop_of(place: str, cells: Mapping[str, object]) -> ReportedHop:
    lower = {key.lower(): value for key, value in cells.items()}
    found = {
        name: next((lower[k] for k in keys if k in lower), None) for name, keys in _KEYS.items()
    }

    def number(name: str, most: float) -> float | None:
        if (value := found[name]) is None or value in ("???", ""):
            return None
        is_a_count = name in ("ttl", "sent", "received")
        try:
            text = str(value).rstrip("%")
            parsed = int(text.replace(",", "")) if is_a_count else float(text.replace(",", "."))
        except ValueError:
            parsed = math.nan
        if not 0 <= parsed <= most:
            kind = "a count" if is_a_count else "a number"
            raise InputError(f"{place}: {name} must be {kind} up to {most:,.0f}, not {value!r:.40}")
        return parsed

    ttl = number("ttl", _MOST_HOPS)
    sent = number("sent", _MOST_PROBES)
    loss = number("loss", 100)
    if ttl is None or sent is None or loss is None or found["host"] is None:
        raise InputError(f"{place}: a hop needs its number, its host, its loss and the probes sent")
    received = number("received", sent)
    lost = round(sent * loss / 100 if received is None else sent - received)
    host = as_plain_text(str(found["host"]).strip())
    if _SILENT.fullmatch(host) or lost == sent:
        return ReportedHop(int(ttl), None, int(sent), lost)
    delays = (number(name, _MOST_PROBES) for name in ("best", "mean", "deviation"))
    return ReportedHop(int(ttl), host, int(sent), lost, *delays)
