"""``mtr --json``, and the variant with a list of ``hops`` that some hosting providers give."""

from whichlink.planner.formats.draft import Draft
from whichlink.planner.formats.source import Origin, Source
from whichlink.planner.formats.traces import SILENT, add_traces


def recognizes(source: Source) -> bool:
    top = source.json_object
    return "report" in top or {"src", "dst", "hops"} <= top.keys()


def read(source: Source, draft: Draft) -> None:
    is_stock = "hops" not in source.get(dict)
    hops = ("report", "hubs") if is_stock else ("hops",)
    number_key, host_key = ("count", "host") if is_stock else ("hop", "ipaddr")
    sender = ("report", "mtr", "src") if is_stock else ("src",)

    trace: dict[int, tuple[Origin, list[str]]] = {
        0: (source.at(sender), [source.get(str, *sender, optional=True) or SILENT])
    }
    for index in range(len(source.get(list, *hops))):
        origin = source.at((*hops, index))
        number = source.get(str, *hops, index, number_key)
        if not number.isdecimal() or len(number) > 3:
            raise origin.error(f"{number!r} is no hop number")
        host = source.get(str, *hops, index, host_key, optional=True) or SILENT
        # With --show-ips it is "name (address)".
        trace.setdefault(int(number), (origin, []))[1].append(host.rpartition("(")[2].rstrip(")"))
    add_traces(draft, [trace])
