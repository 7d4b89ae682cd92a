"""The text of traceroute, tracert and ``mtr --report``; several traces may follow each other."""

import re
from ipaddress import ip_address

from whichlink.planner.formats.draft import Draft
from whichlink.planner.formats.source import Origin, Source
from whichlink.planner.formats.terminal import pasted_lines
from whichlink.planner.formats.traces import add_traces

_HOP = re.compile(r"(\d{1,3})(?:\.\|--|\.?\s)\s*(.*)")
_TIME = r"\d ?m(?:s|sec)\b"


def recognizes(source: Source) -> bool:
    return source.has(
        rf"^HOST: .{{0,300}}Loss%|^[ \t]*\d{{1,3}}[ \t].{{0,300}}{_TIME}|^traceroute6? to "
    )


def read(source: Source, draft: Draft) -> None:
    traces: list[dict[int, tuple[Origin, list[str]]]] = []
    last_hop = None
    is_mtr = False
    for origin, line in pasted_lines(source):
        if found := re.match(r"HOST: (\S+)", line):
            traces.append({0: (origin, [found[1]])})
            last_hop, is_mtr = 0, True
        elif re.match(r"(?i)traceroute6? to |tracing (the )?route", line):
            last_hop, is_mtr = None, False
        elif (found := _HOP.match(line)) and not re.match(r"m(s|sec)\b\s*$", found[2]):
            hop = int(found[1])
            if last_hop is None or hop <= last_hop:
                traces.append({})
            traces[-1][hop], last_hop = (origin, _repliers(found[2], is_mtr)), hop
        elif last_hop and (line.startswith(("|", "`")) or re.search(_TIME, line)):
            traces[-1][last_hop][1].extend(_repliers(line.lstrip("|`- "), is_mtr))
        elif last_hop and is_mtr and len(line.split()) == 1:
            traces[-1][last_hop][1].extend(_addresses(line.split()))
    add_traces(draft, traces)


def _repliers(text: str, is_mtr: bool) -> list[str]:
    """Addresses where the line has any, since names are often cut short or shared."""
    words = text.split()
    bracketed = _addresses([word[1:-1] for word in words if word[0] in "(["])
    names = [word for word in words if not re.fullmatch(r"AS(\d+|\?+)", word)][:1] if is_mtr else []
    return bracketed or _addresses(words) or names


def _addresses(words: list[str]) -> list[str]:
    found = []
    for word in words:
        try:
            found.append(str(ip_address(word)))
        except ValueError:
            continue
    return found
