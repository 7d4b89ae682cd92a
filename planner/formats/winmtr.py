"""WinMTR's text, whose hops have no numbers. Several traces may follow each other."""

import re

from whichlink.planner.formats.draft import Draft
from whichlink.planner.formats.source import Origin, Source
from whichlink.planner.formats.traces import SILENT, add_traces

_HEADING = r"WinMTR statistics|Host +- +% *\|"
_HOP = re.compile(r"\|\s*(.*?) -\s*\d+\s*\|")


def recognizes(source: Source) -> bool:
    return source.has(_HEADING)


def read(source: Source, draft: Draft) -> None:
    traces: list[dict[int, tuple[Origin, list[str]]]] = [{}]
    for origin, whole in source.lines():
        line = " ".join(whole[:1000].split())
        if re.search(_HEADING, line) or "|___" in line:
            traces.append({})
        elif "|" in line and re.search(r"[^\W_]", line):
            # A row that is not understood is still a hop, or those around it would seem linked.
            host = found[1] if (found := _HOP.search(line)) else ""
            name = host if re.fullmatch(r"[\w.:-]+", host) else SILENT
            traces[-1][len(traces[-1]) + 1] = origin, [name]
    add_traces(draft, traces)
