"""Lays out the table of hops. The figures and the mark always fit, and the names give way."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rich.cells import cell_len
from rich.text import Text

from whichlink.cli.watch.view import View
from whichlink.model.target import HopStatus, TargetStatus

_HEADINGS = "sent", "lost", "loss", "best", "median", "worst", "jitter"
_WIDTHS = 5, 5, 5, 6, 6, 6, 6
_MARK_WIDTH = 10
_TTL_WIDTH = 3
_LEAST_NAME_WIDTH = 8
_LINK_MARKS = {"faulty": "◀ bad link", "suspect": "◀ suspect"}

_Place = tuple[object, ...]
"""This stands for one hop, whichever target's route it is on."""


class _Row(NamedTuple):
    branch: str  # the lines of the tree before it
    hop: HopStatus
    target: TargetStatus
    is_again: bool = False


def table(view: View, targets: Sequence[TargetStatus], width: int | None) -> list[Text]:
    """Without a `width` nothing is cut short, and each hop has both its name and its address."""
    rows = list(_rows(targets))
    labels = [row.branch + _label(row.hop, is_whole=width is None) for row in rows]
    room = max(map(cell_len, ("hop", *labels)))
    if width is not None:
        fixed = _TTL_WIDTH + sum(_WIDTHS) + len(_WIDTHS) + 1 + _MARK_WIDTH
        room = min(room, max(_LEAST_NAME_WIDTH, width - fixed))
    lines = [Text(" " * _TTL_WIDTH + "hop".ljust(room) + _cells(_HEADINGS), "bold")]
    for row, label in zip(rows, labels, strict=True):
        hop = row.hop
        is_placed = hop.address != row.target.address or hop.link
        line = Text(f"{hop.ttl if is_placed else '':>2} ")
        line.append(_fitted(label, room, keeps_its_end=not hop.name))
        line.append(_cells(_figures(hop)), "red" if hop.lost and not hop.is_limited else "")
        line.append(" ")
        line.append(_mark(row, view, is_whole=width is None))
        line.rstrip()
        lines.append(line)
        if hop.mpls_labels:
            labels_text = " ".join(map(str, hop.mpls_labels))
            lines.append(Text(f"{'':{_TTL_WIDTH + len(row.branch)}}  MPLS {labels_text}", "dim"))
    return lines


def _rows(targets: Sequence[TargetStatus]) -> Iterator[_Row]:
    onward = defaultdict[_Place, dict[_Place, _Row]](dict)
    for target in targets:
        for route in target.routes:
            here: _Place = ()
            for hop in route:
                there = (hop.address,) if hop.address else (*here, hop.link)
                known = onward[here].get(there)
                if not known or (hop.link and not known.hop.link):
                    onward[here][there] = _Row("", hop, target)
                here = there
    return _branches(onward, (), set())


def _branches(
    onward: dict[_Place, dict[_Place, _Row]], here: _Place, drawn: set[_Place], indent: str = ""
) -> Iterator[_Row]:
    """A row of hops without a fork stays in one column, since routes may be thirty hops long."""
    places = list(onward.get(here, ()))
    for place in places:
        branch, below = "", ""
        if places[1:]:
            branch, below = ("└ ", "  ") if place == places[-1] else ("├ ", "│ ")
        is_again = place in drawn
        drawn.add(place)
        row = onward[here][place]
        yield row._replace(branch=indent + branch, is_again=is_again and place in onward)
        if not is_again:
            yield from _branches(onward, place, drawn, indent + below)


def _label(hop: HopStatus, is_whole: bool) -> str:
    if not hop.address:
        return "* (silent)"
    label = hop.name or hop.address
    if hop.name and is_whole:
        label += f" ({hop.address})"
    if hop.as_number is not None:
        label = f"AS{hop.as_number} {label}" + (f" [{hop.owner}]" if hop.owner else "")
    return label


def _fitted(label: str, room: int, keeps_its_end: bool) -> Text:
    """Addresses differ at their ends, and names at their starts."""
    if keeps_its_end and len(label) > room and label.isascii() and "[" not in label:
        start = room // 2 - 1
        label = f"{label[:start]}…{label[start + 1 - room :]}"
    text = Text(label)
    text.truncate(room, overflow="ellipsis", pad=True)
    return text


def _figures(hop: HopStatus) -> tuple[str, ...]:
    if not hop.sent:
        return ("",) * len(_HEADINGS)
    share = hop.lost / hop.sent
    loss = f"{share:.0%}" if share >= 0.9995 else f"{share:.1%}"
    delays = hop.best_ms, hop.median_ms, hop.worst_ms, hop.jitter_ms
    return _count(hop.sent), _count(hop.lost), loss, *map(_delay, delays)


def _count(number: int) -> str:
    if number < 100_000:
        return str(number)
    return f"{number // 1000}k" if number < 10_000_000 else f"{number // 1_000_000}M"


def _delay(value_ms: float | None) -> str:
    if value_ms is None:
        return "-"
    return f"{value_ms:.1f}" if value_ms < 1000 else f"{value_ms:.0f}"


def _cells(texts: Sequence[str]) -> str:
    return "".join(f" {text:>{width}}" for text, width in zip(texts, _WIDTHS, strict=True))


def _mark(row: _Row, view: View, is_whole: bool) -> Text:
    hop = row.hop
    targets = view.verdict.targets
    link = view.verdict.links.get(hop.link or "")
    if link and link.state in _LINK_MARKS:
        return Text(_LINK_MARKS[link.state], "bold red")
    if hop.address and any(target.at == hop.address for target in targets):
        return Text("◀ last", "bold red")
    if hop.link and any(one.state == "slow" and one.slowest_link == hop.link for one in targets):
        return Text("◀ slow", "bold yellow")
    if hop.is_limited:
        return Text("ICMP limit", "yellow")
    if link and link.reason and is_whole:
        return Text(f"unknown: {link.reason}", "dim")
    return Text("as above" if row.is_again else "", "dim")
