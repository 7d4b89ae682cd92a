"""``show ip ospf database router`` and ``network`` from IOS, IOS XR, NX-OS, EOS and FRR."""

import re

from whichlink.planner.formats.draft import Draft
from whichlink.planner.formats.ospf import (
    UNKNOWN_HEADER,
    UNKNOWN_LINK,
    Advertisement,
    Entry,
    add_database,
    check_last,
    count_in,
)
from whichlink.planner.formats.source import Source
from whichlink.planner.formats.terminal import pasted_lines


def recognizes(source: Source) -> bool:
    return source.has(r"OSPF Router with ID|LS Type: *(Router Links|router-LSA)")


def read(source: Source, draft: Draft) -> None:
    advertisements: list[Advertisement] = []
    process = area = kind = link_id = data = ""
    lsa = Advertisement(source.at(), (process, area))
    has_type = False
    for origin, line in pasted_lines(source):
        label, _, value = (part.strip() for part in line.rpartition(": "))
        label = " ".join(label.lower().split())
        if found := re.search(r"\((?:Process|Instance) ID ([^)]{1,80})\)", line):
            process = found[1]
        elif found := re.search(r"Link States \(Area ([\d.]+)", line):
            area = found[1]
        elif label == "ls age":
            if kind:
                raise origin.error(UNKNOWN_LINK)
            age_s = 3600 if "MAXAGE" in value.upper() else count_in(value)
            lsa, kind = Advertisement(origin, (process, area), age_s=age_s), ""
            has_type = False
        elif label == "ls type":
            has_type = True
            if value.lower().startswith(("router", "network")):
                advertisements.append(lsa)
            else:
                draft.note("advertisements of other types ignored", value)
        elif label == "link state id":
            if not has_type:
                raise origin.error(UNKNOWN_HEADER)
            lsa.take_id(origin, value.split()[0])
        elif label == "number of links":
            lsa.take_count(origin, count_in(value))
        elif label == "attached router":
            lsa.attached.append(value)
        elif label == "link connected to":
            if kind:
                raise origin.error("the link before this one has no metric; is the paste whole?")
            kind, link_id, data = value, "", ""
        elif line.lower().startswith("(link id)"):
            if not kind:
                raise origin.error(UNKNOWN_LINK)
            link_id = line.split()[-1]
        elif line.lower().startswith("(link data)"):  # EOS may leave out the words and the colon
            data = line.split()[-1]
        elif kind and label.startswith(("tos 0 metric", "metric")):
            lsa.add(Entry(origin, kind, link_id, data, value))
            kind = ""
    if source.has("OSPFv3 Router with ID") and not advertisements:
        raise source.at().error("this is OSPFv3, which is not read")
    if not advertisements:
        raise source.at().error("lists no router's links; use 'show ip ospf database router'")
    check_last(advertisements)
    add_database(draft, advertisements)
