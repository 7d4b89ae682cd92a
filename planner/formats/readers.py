"""Recognizes the formats of network files, and has each file read by its reader."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

from whichlink.model.errors import InputError, unknown
from whichlink.model.files import read_text
from whichlink.model.network import Network
from whichlink.planner.formats import (
    cisco_ospf,
    containerlab,
    frr_ospf,
    gml,
    graphml,
    huawei_ospf,
    isis,
    junos_ospf,
    link_list,
    lldp,
    mtr,
    native,
    netbox,
    node_link,
    repetita,
    rocketfuel,
    sndlib,
    traceroute,
    winmtr,
)
from whichlink.planner.formats.draft import Draft
from whichlink.planner.formats.merging.layer import Kind
from whichlink.planner.formats.source import Source
from whichlink.planner.formats.syntax.limits import MAX_FILE_BYTES


class Reader(Protocol):
    def recognizes(self, source: Source) -> bool: ...

    def read(self, source: Source, draft: Draft) -> None: ...


# In the order in which they are asked: those with the surest marks first.
READERS: dict[str, Reader] = {
    "graphml": graphml,
    "sndlib": sndlib,
    "isis": isis,
    "frr-ospf": frr_ospf,
    "mtr": mtr,
    "winmtr": winmtr,
    "node-link": node_link,
    "containerlab": containerlab,
    "native": native,
    "gml": gml,
    "repetita": repetita,
    "cisco-ospf": cisco_ospf,
    "junos-ospf": junos_ospf,
    "huawei-ospf": huawei_ospf,
    "lldp": lldp,
    "netbox": netbox,
    "csv": link_list,
    "traceroute": traceroute,
    "rocketfuel": rocketfuel,
}
_ROUTING: tuple[Reader, ...] = (isis, frr_ospf, cisco_ospf, junos_ospf, huawei_ospf)
# One terminal's log may hold the output of several of these.
_DUMPS: tuple[Reader, ...] = (*_ROUTING, lldp)
_NOT_READ = {
    r"(?i)\bis-?is\b": "IS-IS output, but not a database; "
    "use the text of 'show isis database detail'",
    r"(?i)\bospf": "OSPF output in a dialect that is not read; those of Cisco, Arista, Juniper, "
    "Huawei and FRR are, for OSPFv2",
    r"(?i)\blldp": "LLDP output that lists no neighbours, or in a form that is not read",
}


def read_network(
    path: str | os.PathLike[str],
    *more_paths: str | os.PathLike[str],
    format: str | None = None,
    encoding: str | None = None,
) -> Network:
    """Read files of any supported format into one network; later ones add to earlier ones.

    Formats are recognized by content, unless `format` names the first file's. What is dropped or
    assumed is logged as warnings. An `InputError` names the file, the place and the cause.
    """
    if format is not None and format not in READERS:
        raise InputError(f"{unknown('format', format, READERS)} (one of {', '.join(READERS)})")
    files = [Path(each) for each in (path, *more_paths)]
    texts = [
        (str(file), read_text(file, MAX_FILE_BYTES, encoding, has_encoding_flag=True))
        for file in files
    ]
    return parse_network(texts, format)


def parse_network(
    texts: Sequence[tuple[str, str]], format: str | None = None, is_quiet: bool = False
) -> Network:
    """The same from texts, each with the name that errors are to give it."""
    return parse_into(Draft(is_quiet), texts, format)


def parse_into(
    draft: Draft, texts: Sequence[tuple[str, str]], format: str | None = None
) -> Network:
    work: list[tuple[Source, Reader]] = []
    for name, text in texts:
        if not text.strip():
            raise InputError(f"{name}: the file is empty")
        source = Source.pasted(name, text)
        work += [(source, READERS[format])] if format and not work else _readings(source, draft)
    sources = list(dict.fromkeys(source for source, _ in work))
    for source, reader in work:
        source.given_with = sources
        if reader not in _DUMPS and source.other_lines:
            draft.note("text around the JSON ignored", source.other_lines[0][:60])
        kind: Kind = "routing" if reader in _ROUTING else "other"
        draft.next_file("typed" if reader is native else kind)
        reader.read(source, draft)
        draft.end_file()
    return draft.finish(", ".join(name for name, _ in texts))


def _readings(source: Source, draft: Draft) -> list[tuple[Source, Reader]]:
    """Who is to read the file, or each of the JSON values in it."""
    if source.parts and source.has(r'"(probe_ttl|prb_id|tracelb)"'):
        raise InputError(
            f"{source.name}: holds traces of scamper or RIPE Atlas, which are not read"
        )
    readings = [(source, reader) for reader in _readers(source)]
    has_lldp = any(reader is lldp for _, reader in readings)
    if source.parts[1:] and len(readings) == has_lldp:
        for part in source.parts:
            readers = [reader for reader in _readers(part) if reader is not lldp]
            readings += [(part, reader) for reader in readers]
            if not readers and not has_lldp:
                draft.note("JSON values of no known format ignored", f"line {part.first_line}")
    if readings:
        return readings
    raise InputError(f"{source.name}: {_why_not(source)}")


def _why_not(source: Source) -> str:
    is_table = not source.parts and source.has(r"\A(.{0,999}[,;\t].{0,999}\n){2}")
    if is_table:
        return f"not recognized as a network; if it is a table, {link_list.NO_HEADER}"
    for pattern, what in _NOT_READ.items():
        if source.has(pattern):
            return f"looks like {what}"
    return (
        f"not recognized as a network; it begins {source.session.text.strip()[:40]!r}. "
        f"--format takes {', '.join(READERS)}"
    )


def _readers(source: Source) -> list[Reader]:
    first = next((reader for reader in READERS.values() if reader.recognizes(source)), None)
    if first in _DUMPS:
        return [reader for reader in _DUMPS if reader is first or reader.recognizes(source)]
    return [first] if first else []
