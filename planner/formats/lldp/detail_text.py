"""Neighbours with a line for each value. Vendors differ in little but spelling and order."""

import re
from collections.abc import Iterator, Sequence

from whichlink.planner.formats.draft import Draft
from whichlink.planner.formats.lldp.records import Dump, Neighbour
from whichlink.planner.formats.source import Origin

MARK = (
    r"^[ +-]*(?i:chassis ?id)(?: \([^)\n]*\))? *:|^lldp\.\S+\.(?:via|chassis\.\w+)="
    r"|^ *LLDP neighbors: *$|^ *Interface \S+ detected \d+ LLDP"
)
_LABELS = {
    "port": "localintf localinterface localportid localport",
    "bundle": "parentinterface",
    "chassis": "chassisid neighborchassisid",
    "remote_id": "portid neighborportid",
    "remote_description": "portdescription portdescr neighborportdescription",
    "remote_bundle": "aggregationportid aggregatedportid portisaggregatedportaggregid",
    "name": "systemname sysname neighborchassisname",
    "system": "systemdescription sysdescr neighborchassisdescription",
    "addresses": "managementaddress managementaddressvalue mgmtip ip ipv4address ipv6address ipv6 "
    "address neighbormanagementaddress",
}
_KEYS = {label: key for key, labels in _LABELS.items() for label in labels.split()}
_ONCE_IN_A_RECORD = "port", "chassis", "remote_id"
# These name the port of the neighbours that follow, and some say how many those are.
_PORT_HEADING = re.compile(
    r"Interface (\S+) detected \d+ LLDP|(\S+) has \d+ neighbor|Interface: +(\S+), via"
    r"|LLDP neighbor-information of port \d+\[(\S+)\]|Port {2,}: (\S+)$"
)
_COUNT = re.compile(r"(?:detected|has) (\d{1,4}) ")
_ANY_NUMBER = "9999"
_ID_TYPE = re.compile(r"^(?:mac|ifname|ifalias|local|ip) ")
_KEY_VALUE = re.compile(r"lldp\.(\S+?)\.(via|(?:chassis|port)\.[\w-]+)=(.*)")
_LLDPD_KEYS = {
    "chassis.name": "name",
    "chassis.descr": "system",
    "chassis.mgmt-ip": "addresses",
    "port.descr": "remote_description",
    "port.aggregation": "remote_bundle",
    **{f"chassis.{kind}": "chassis" for kind in ("mac", "local", "ip", "ifname")},
    **{f"port.{kind}": "remote_id" for kind in ("mac", "local", "ip", "ifname", "ifalias")},
}


def read(lines: Sequence[tuple[Origin, str]], dump: Dump, draft: Draft) -> None:
    is_own = re.match(r"Local chassis:|LLDP interfaces:", lines[0][1].strip())
    for origin, values in _records(lines):
        if is_own:
            dump.device = values.get("name", dump.device)
        elif values.keys() & {"remote_id", "remote_description"}:
            dump.neighbours.append(Neighbour.of(origin, values))
        elif "chassis" in values and "port" in values:
            raise origin.error("this neighbour has no port id; is the dump cut short?")
        elif values.keys() & {"chassis", "name"}:
            place = f"{origin.source.name}:{origin.where}"
            draft.note("LLDP neighbours without a port id dropped", place)


def _records(lines: Sequence[tuple[Origin, str]]) -> Iterator[tuple[Origin, dict[str, str]]]:
    """A heading covers no more than it counts, in case the next one is not understood."""
    start, heading, covered = lines[0][0], "", 0
    record: dict[str, str] = {}
    for origin, key, value in (*_values(lines), (start, "rule", "")):
        if key == "port" and "port" in record and value.isdecimal() and "chassis" not in record:
            key = "port_index"
        elif key == "remote_id" and key in record and value.isdecimal():
            key = "remote_bundle"  # EOS gives it the same label
        if key in ("heading", "rule") or (key in _ONCE_IN_A_RECORD and key in record):
            yield start, ({"port": heading} if covered > 0 else {}) | record
            covered -= "chassis" in record
            is_same_port = key == "chassis" and next(iter(record)) == "port"
            record = {"port": record["port"]} if is_same_port else {}
        if key == "heading":
            heading = value
        elif key == "count":
            covered = int(value)
        elif key != "rule":
            start = start if record else origin
            if key == "addresses":
                record[key] = f"{record.get(key, '')} {value}"
            record.setdefault(key, value)


def _values(lines: Sequence[tuple[Origin, str]]) -> Iterator[tuple[Origin, str, str]]:
    is_awaited = False
    for origin, whole in lines:
        line = whole.strip()
        label, colon, value = line.partition(":")
        key = _KEYS.get(re.sub(r"\([^)]*\)|[\W_]", "", label[:80]).lower()) if colon else None
        if found := _KEY_VALUE.match(line):
            if found[2] == "via":
                yield origin, "heading", found[1]
                yield origin, "count", "1"
            elif found[2] in _LLDPD_KEYS:
                yield origin, _LLDPD_KEYS[found[2]], found[3]
        elif found := _PORT_HEADING.match(line):
            yield origin, "heading", next(filter(None, found.groups()))
            count = _COUNT.search(line)
            yield origin, "count", count[1] if count else "1" if found[3] else _ANY_NUMBER
        elif line.startswith("-----"):
            yield origin, "rule", ""
        elif key and value.strip():
            is_id = label.endswith(("ChassisID", "PortID"))  # lldpd puts a type before these
            yield origin, key, _ID_TYPE.sub("", value.strip()) if is_id else value.strip()
        elif is_awaited and line:  # Cisco puts it on the next line
            yield origin, "system", line
        is_awaited = key == "system" and not value.strip()
