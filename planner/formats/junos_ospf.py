"""Junos's ``show ospf database extensive``, or ``detail``."""

import re

from whichlink.planner.formats.draft import Draft
from whichlink.planner.formats.ospf import (
    UNKNOWN_HEADER,
    UNKNOWN_LINK,
    Advertisement,
    Entry,
    add_database,
)
from whichlink.planner.formats.source import Source
from whichlink.planner.formats.terminal import pasted_lines

_HEADER = re.compile(r"([A-Za-z]+)[ *]+([\d.]+) +[\d.]+ +0x[\da-f]+ +(\d{1,9}) ")
_LINK = re.compile(r"id ([\d.]+), data ([\d.]+), [Tt]ype (\w+)")
_METRIC = re.compile(r"(?:Default|TOS 0) metric:? (\d+)")


def recognizes(source: Source) -> bool:
    return source.has(r"OSPF (link state )?database, [Aa]rea")


def read(source: Source, draft: Draft) -> None:
    advertisements: list[Advertisement] = []
    area = ""
    lsa = Advertisement(source.at(), ("", area))
    link = None
    for origin, line in pasted_lines(source):
        if found := re.search(r"database, [Aa]rea ([\d.]+)", line):
            area = found[1]
        elif found := _HEADER.match(line):
            if link:
                raise origin.error(UNKNOWN_LINK)
            lsa = Advertisement(origin, ("", area), found[2], int(found[3]))
            if found[1] in ("Router", "Network"):
                advertisements.append(lsa)
            else:
                draft.note("advertisements of other types ignored", found[1])
        elif re.search(r"[\d.]+ +[\d.]+ +0x[\da-f]{8} +\d+ ", line):
            raise origin.error(UNKNOWN_HEADER)
        elif found := re.search(r"link count (\d{1,9})", line):
            lsa.take_count(origin, int(found[1]))
        elif found := _LINK.match(line):
            if link:
                raise origin.error(UNKNOWN_LINK)
            link = found
        elif link and (found := _METRIC.search(line)):
            lsa.add(Entry(origin, link[3], link[1], link[2], found[1]))
            link = None
        elif _METRIC.search(line) and len(lsa.entries) < lsa.promised:
            raise origin.error(UNKNOWN_LINK)
        elif found := re.match(r"attached router ([\d.]+)", line):
            lsa.attached.append(found[1])
    if not any(lsa.entries or lsa.attached for lsa in advertisements):
        raise source.at().error("lists no router's links; use 'show ospf database extensive'")
    add_database(draft, advertisements)
