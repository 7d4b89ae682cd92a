"""Huawei's and H3C's ``display ospf lsdb router``, and ``network``."""

import re

from whichlink.planner.formats.draft import Draft
from whichlink.planner.formats.ospf import (
    UNKNOWN_LINK,
    Advertisement,
    Entry,
    add_database,
    check_last,
    count_in,
)
from whichlink.planner.formats.source import Source
from whichlink.planner.formats.terminal import pasted_lines

_KINDS = {"p-2-p": "point", "transnet": "transit"}


def recognizes(source: Source) -> bool:
    return source.has(r"OSPF Process \d+ with Router ID")


def read(source: Source, draft: Draft) -> None:
    advertisements: list[Advertisement] = []
    process = area = ""
    lsa = Advertisement(source.at(), (process, area))
    link: dict[str, str] = {}
    for origin, line in pasted_lines(source):
        label, _, value = (part.strip() for part in line.lstrip("* ").partition(":"))
        label = label.lower()
        if found := re.match(r"OSPF Process (\d+)", line):
            process = found[1]
        elif label == "area":
            area = value
        elif label == "type":
            if link:
                raise origin.error(UNKNOWN_LINK)
            lsa, link = Advertisement(origin, (process, area)), {}
            if value in ("Router", "Network"):
                advertisements.append(lsa)
            else:
                draft.note("advertisements of other types ignored", value)
        elif label == "ls id":
            lsa.take_id(origin, value)
        elif label == "ls age":
            lsa.age_s = count_in(value)
        elif label == "link count":
            lsa.take_count(origin, count_in(value))
        elif found := re.match(r"(?i)Attached Router:? +([\d.]+)", line):
            lsa.attached.append(found[1])
        elif label in ("link id", "data", "link type"):
            if label in link:
                raise origin.error(UNKNOWN_LINK)
            link[label] = value
        elif label == "metric" and link:
            if len(link) < 3:
                raise origin.error(UNKNOWN_LINK)
            kind = _KINDS.get(link["link type"].lower(), link["link type"])
            lsa.add(Entry(origin, kind, link["link id"], link["data"], value))
            link = {}
    if not any(lsa.entries or lsa.attached for lsa in advertisements):
        raise source.at().error(
            "this Huawei dump lists no router's links, or is cut short before them; "
            "save all of 'display ospf lsdb router'"
        )
    check_last(advertisements)
    add_database(draft, advertisements)
