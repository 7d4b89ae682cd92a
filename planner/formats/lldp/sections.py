"""Splits a file into the dumps of its devices: by prompts, by headings, or by SuzieQ's records."""

import re
from collections.abc import Iterator
from pathlib import PurePath
from typing import Any

from whichlink.planner.formats.draft import Draft
from whichlink.planner.formats.labels import one_line
from whichlink.planner.formats.lldp import bundle_text, detail_text, json_values, table_text
from whichlink.planner.formats.lldp.records import Dump
from whichlink.planner.formats.source import Origin, Source
from whichlink.planner.formats.syntax import documents

_Lines = list[tuple[Origin, str]]

_TEXT = re.compile("|".join(module.MARK for module in (table_text, detail_text, bundle_text)), re.M)
_TABLE = re.compile(table_text.MARK)
_DETAIL = re.compile(detail_text.MARK)
_START = re.compile(
    rf"{table_text.MARK}|^ *(?:LLDP neighbors|Local chassis|LLDP interfaces): *$"
    r"|^ *(?:Flags\b|Capability codes|Group +Port-|Port-Channel +Protocol|Aggregated interface: )"
)
_TOTAL = re.compile(r"(?i) *Total entries displayed: *(\d{1,9})")
# As head, Ansible and people set one device's output apart from the next.
_HEADING = re.compile(
    r"(?:==> (\S+) <==|[=#*-]{2,80} *(\w[\w.-]{0,99}?) *[=#*-]{2,80}|#{1,9} +(\w[\w.-]*)"
    r"|(\S+) \| (?:SUCCESS|CHANGED) .*) *$"
)
_OWN_COMMAND = re.compile(r"(?:(?:sudo|do|run) )?(?:sho?w? |dis|lldpc|net |nv )")
_OUR_COMMAND = re.compile(r"lldp.* n|lldp(?: detail| table| json|$)|lldpc|-c|etherc|lacp|bun|trunk")
_ODD_PROMPT = re.compile(r"(\w[\w.-]*) ?[^\w\s:.-]{1,3} ?(?:sho?w?|dis\w*) lldp n")
_ELSEWHERE = re.compile(r"(?:sudo )?(?:ssh|docker exec|cat)(?: -\S+)* (?:\S+@)?(\S+)")
_FILLER = (
    r"(?i:show|sh|display|get|lldp\w{0,3}|neigh\w*|nei|details?|brief|output|dump|napalm|getter"
    r"|(?:port|ether)-?channels?|lag|lacp|bundles?|summary|interfaces|keyvalue|json0?|plain|txt"
    r"|raw|log|out|cfg)"
)


def has_output(source: Source) -> bool:
    text = source.text.replace("\xa0", " ")
    is_json = source.parts or source.json_object
    return bool(_TEXT.search(text) or (is_json and re.search(json_values.MARK, source.text)))


def dumps_in(source: Source, draft: Draft) -> list[Dump]:
    dumps: list[Dump] = []
    for whose, section in _sections(source):
        own: list[Dump] = []
        for piece in section:
            if isinstance(piece, Source):
                dumps += _from_json(piece, whose, own, draft)
            else:
                _from_text(piece, whose, own, draft)
        if own[1:] and not whose.device and any(dump.device for dump in own):
            whose.device = next(dump.device for dump in own if dump.device)
        for dump in own:
            dump.device = dump.device or whose.device
        dumps += _joined(own)
    if len(dumps) == 1:
        dumps[0].second_guess = _guess(source.name)
    return dumps


def _sections(source: Source) -> Iterator[tuple[Dump, list[Source | _Lines]]]:
    """Each device, with its JSON values and its runs of text."""
    prompts = {prompt.line: prompt for prompt in source.session.prompts}
    parts: dict[int, list[Source]] = {}
    for part in source.parts:
        parts.setdefault(part.first_line, []).append(part)
    whose = Dump(source.at(1), guess=_guess(source.name))
    pieces: list[Source | _Lines] = []
    is_ours, json_until = True, 0
    for first in source.session.prompts[:1]:  # a paste often begins after its command
        if "$" not in source.session.text.split("\n")[first.line - 1]:
            whose.device = first.device
    for number, line in enumerate(source.text.replace("\xa0", " ").expandtabs().split("\n"), 1):
        heading = _HEADING.match(line) if number > json_until else None
        if heading or number in prompts:
            yield whose, pieces
            whose, pieces, is_ours = Dump(source.at(number), guess=whose.guess), [], True
            if heading:
                whose.guess = _guess(next(filter(None, heading.groups()))) or whose.guess
            elif other := _ELSEWHERE.match(command := prompts[number].command):
                whose.guess = _guess(other[1])
            elif _OWN_COMMAND.match(command):
                whose.device = prompts[number].device
                is_ours = bool(_OUR_COMMAND.search(command))
        elif pieces and number > json_until and (odd := _ODD_PROMPT.search(line[:200])):
            yield whose, pieces
            whose, pieces, is_ours = Dump(source.at(number), guess=odd[1]), [], True
        elif number in parts:
            pieces += parts[number] * is_ours
            json_until = number + parts[number][-1].text.count("\n")
        elif number > json_until and is_ours:
            if not pieces or isinstance(pieces[-1], Source) or _START.match(line):
                pieces.append([])
            if isinstance(pieces[-1], list):
                pieces[-1].append((source.at(number), line))
                if _TOTAL.match(line):
                    pieces.append([])
    yield whose, pieces


def _guess(path: str) -> str:
    """
    >>> _guess("dumps/r1.example_show_lldp_neighbors.txt"), _guess("dumps/r2/lldp.json")
    ('r1.example', 'r2')
    """
    file = PurePath(path)
    name = re.sub(rf"^(?:{_FILLER}(?:[ ._-]+|$))+|(?:[ ._-]+{_FILLER})+$", "", file.name[:200])
    return one_line(name or file.parent.name or file.stem)


def _from_text(lines: _Lines, whose: Dump, own: list[Dump], draft: Draft) -> None:
    if not _TEXT.search("\n".join(line for _, line in lines)):
        return
    dump = Dump(lines[0][0], guess=whose.guess)
    # NX-OS prints its table's header above the details too.
    if _TABLE.match(lines[0][1]) and not any(_DETAIL.match(line) for _, line in lines):
        dump.neighbours += table_text.neighbours_in(lines, draft)
    else:
        detail_text.read(lines, dump, draft)
        dump.bundles = bundle_text.bundles_in(line for _, line in lines)
    origin, last = lines[-1]
    if (total := _TOTAL.match(last)) and int(total[1]) != len(dump.neighbours):
        draft.note(
            "LLDP dumps that count other neighbours than were read",
            f"{origin.source.name}:{origin.where} ({len(dump.neighbours)} of {int(total[1])})",
        )
    own.append(dump)


def _from_json(part: Source, whose: Dump, own: list[Dump], draft: Draft) -> Iterator[Dump]:
    """Yield the dumps of the devices that the JSON names, and add any other to `own`."""
    origin = part.at(part.first_line)
    value = documents.load(part.document_text, part.name, may_repeat_keys=True)
    items = value if isinstance(value, list) else [value]
    records = [i for i in items if isinstance(i, dict) and i.keys() >= {"hostname", "data"}]
    for record in records:
        yield from _from_suzieq(origin, record, draft)
    dumps: dict[str, Dump] = {}
    for device, neighbour in () if records else json_values.neighbours_in(origin, items):
        dump = Dump(origin, one_line(device), whose.guess)
        dumps.setdefault(device, dump).neighbours.append(neighbour)
    if not (records or dumps):
        draft.note("JSON values without LLDP neighbours", f"{part.name}:{part.first_line}")
    own += [dump for dump in dumps.values() if not dump.device]
    yield from (dump for dump in dumps.values() if dump.device)


def _from_suzieq(origin: Origin, record: dict[str, Any], draft: Draft) -> Iterator[Dump]:
    device, data = one_line(record["hostname"]), record["data"]
    whole = Dump(origin, device, site=one_line(record.get("namespace")))
    if not device:
        raise origin.error("a record has no 'hostname'")
    if one_line(record.get("status")) not in ("", "0", "200"):
        draft.note("records of commands that failed, ignored", device)
    elif isinstance(data, str) and data.strip():
        place = f"{origin.source.name}:{origin.where}: the output of {device}"
        dumps = dumps_in(Source.pasted(place, data.replace("\r\n", "\n")), draft)
        if not dumps:
            draft.note("records without LLDP neighbours", device)
        for dump in dumps:
            whole.neighbours += dump.neighbours
            whole.bundles |= dump.bundles
    else:
        whole.neighbours += [neighbour for _, neighbour in json_values.neighbours_in(origin, data)]
    yield whole


def _joined(dumps: list[Dump]) -> list[Dump]:
    """Dumps that follow each other are one device's, unless they list different neighbours."""
    whole: list[Dump] = []
    for dump in dumps:
        listed = [{(n.port, n.name) for n in one.neighbours} for one in (*whole[-1:], dump)]
        if whole and (dump.device or not all(listed) or listed[0] == listed[1]):
            whole[-1].neighbours += dump.neighbours
            whole[-1].bundles |= dump.bundles
        else:
            whole.append(dump)
    return whole
