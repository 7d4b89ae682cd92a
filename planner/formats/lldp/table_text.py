"""Neighbours as a table, with a row for each."""

import re
from collections.abc import Iterator, Sequence

from whichlink.planner.formats.draft import Draft
from whichlink.planner.formats.lldp.records import Neighbour
from whichlink.planner.formats.ports import looks_like_a_port
from whichlink.planner.formats.source import Origin

_CISCO = r"Device ID +Local Intf +Hold-?time"
_CISCO_ROW = re.compile(
    r"(?P<left>.*?[A-Za-z]\S*\d) +\d+ +(?:(?:[BRCWPSTO,]+|N/A) +)?(?P<remote_id>\S.*)"
)
_PORT, _NAME, _REMOTE = r"(?P<port>\S*\d\S*)", r"(?P<name>\S.*?)", r"(?P<remote_id>\S+)"
_CHASSIS = r"(?P<chassis>\S+)"
_ADDRESSED = r"(?P<chassis>[\da-fA-F]{1,4}(?:[-:.][\da-fA-F]{0,4}){2,7})"  # a MAC or IP address
# Junos shows the port's description if it has one, and that may hold blanks.
_JUNOS_REST = r"(?P<remote_description>\S.*?)(?: +(?P<name>\S+))?"
_ROWS = {
    r"Port +Neighbor Device ID +Neighbor Port ID": rf"{_PORT} +(?:{_NAME} +)?{_REMOTE} +\d+",
    r"Local Interface +Parent Interface +Chassis Id": (
        rf"{_PORT} +(?P<bundle>\S+) +{_CHASSIS} +{_JUNOS_REST}"
    ),
    r"Local Interface +Chassis Id +Port info": rf"{_PORT} +{_CHASSIS} +{_JUNOS_REST}",
    r"Local Intf +Neighbor Dev +Neighbor Intf": rf"{_PORT} +{_NAME} +{_REMOTE} +\d+",
    r"Local Interface +Exptime\S* +Neighbor Interface": rf"{_PORT} +\d+ +{_REMOTE} +{_NAME}",
    r"System Name +Local Interface +Chassis ID +Port ID": (
        rf"(?:{_NAME} +)??(?P<port>[A-Za-z-]+\d[\d/:.]*) +{_ADDRESSED} +(?P<remote_id>\S.*)"
    ),
    r"Local Interface +Chassis ID +Port ID +System Name": (
        rf"{_PORT} +{_CHASSIS} +(?P<remote_id>\S.*?)(?: +(?P<name>\S+))?"
    ),
    r"LocalPort +Speed +Mode +RemoteHost": rf"{_PORT} +\S+ +\S+ +{_NAME} +{_REMOTE}",
    r"LocalPort +RemoteDevice +RemotePortID": (
        rf"{_PORT} +(?P<name>\S+) +{_REMOTE}(?: +[BROW]+(?!\S))?(?: +(?P<remote_description>.*))?"
    ),
}
MARK = rf"^ *(?:{'|'.join([_CISCO, *_ROWS])})"
_LONGEST_ROW = 400


def neighbours_in(lines: Sequence[tuple[Origin, str]], draft: Draft) -> Iterator[Neighbour]:
    """The first line is the header."""
    header = lines[0][1]
    pattern = next((row for mark, row in _ROWS.items() if re.match(mark, header.strip())), None)
    above: tuple[Origin, str] | None = None  # NX-OS and Comware give a long name a line of its own
    for origin, line in lines[1:]:
        text = line.strip()[:_LONGEST_ROW]
        if text.lower().startswith("total entries"):
            break
        if not text.strip("- ") or text.startswith("#"):
            continue
        name_above = above[1] if above else ""
        neighbour = None
        if pattern and (row := re.fullmatch(pattern, text)):
            neighbour = _from_row(origin, row, line, header, name_above)
        elif not pattern and (row := _CISCO_ROW.fullmatch(text)):
            width = header.index("Local Intf") - header.index("Device ID")
            neighbour = _from_cisco(origin, row, name_above, width)
        if above and not (neighbour and neighbour.name == name_above):
            _leave_out(above[0], draft)
        above = None
        if neighbour:
            yield neighbour
        elif len(text.split()) < 4:
            above = origin, text
        else:
            _leave_out(origin, draft)
    if above:
        _leave_out(above[0], draft)


def _from_row(
    origin: Origin, row: re.Match[str], line: str, header: str, name_above: str
) -> Neighbour:
    values = row.groupdict()
    if header.lstrip().startswith("System Name"):
        values["name"] = values["name"] or name_above
    last = "remote_description" if "remote_description" in values else "remote_id"
    if "chassis" in values and values["name"] and len(line.rstrip()) < header.find("System Name"):
        values[last] += " " + values.pop("name")  # that column is empty
    if "chassis" in values and values[last].isdecimal():
        values["remote_id"] = values.pop(last)
    return Neighbour.of(origin, values)


def _from_cisco(origin: Origin, row: re.Match[str], name_above: str, width: int) -> Neighbour:
    left = row["left"]
    name, _, port = left.rpartition(" ")
    # IOS cuts a name to its column, and leaves no blank after it.
    is_cut = len(name) < width < len(left) and left[width - 1] != " " and not name_above
    if is_cut := is_cut and (not name or looks_like_a_port(left[width:])):
        name, port = left[:width], left[width:]
    name = name.strip() or name_above
    neighbour = Neighbour.of(origin, {"port": port, "name": name, "remote_id": row["remote_id"]})
    neighbour.is_name_cut = is_cut or (not name_above and width - 1 <= len(name) <= width)
    return neighbour


def _leave_out(origin: Origin, draft: Draft) -> None:
    place = f"{origin.source.name}:{origin.where}"
    draft.note("lines of an LLDP table that were not understood", place)
