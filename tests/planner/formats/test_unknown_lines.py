"""In devices' text, a line that is not understood moves nothing into another record."""

import pytest

from tests.planner.formats import isis_dumps, made_up, neighbours
from whichlink.model import InputError
from whichlink.planner.formats import parse_network

DATABASE = isis_dumps.Database("abcd").link("a", "b", 1).link("b", "c", 2).link("c", "d", 3)
TEXTS = {
    f"isis {vendor.__name__}": isis_dumps.hostnames(DATABASE) + vendor(DATABASE)
    for vendor in isis_dumps.VENDORS
    if vendor is not isis_dumps.frr_json
}
TEXTS |= {f"ospf {name}": made_up.OSPF[name] for name in ("cisco", "junos", "huawei")}
TEXTS |= {
    f"lldp {name}": "spine#show lldp neighbors\n" + printer(neighbours.rows("spine")[:3])
    for name, printer in neighbours.PRINTERS.items()
    if "json" not in name and "napalm" not in name
}
REMARKS = "Area addresses:", "Tag blue:", "Vendor remark: see the manual", "None", "% Warning"


def links_in(lines):
    network = parse_network([("dump", "\n".join(lines))])
    links = set()
    for link in network.links:
        ports = link.interfaces or (None, None)
        links.add(frozenset(zip(link.ends, link.weight, ports, strict=True)))
    return links


def is_part_of(link, true):
    """A neighbour may be left without its name or its port, but never with another's."""
    names = {end for one in true for end, _, _ in one}
    return any(
        all(
            any(
                (end == own or end not in names) and weight == cost and port in (None, true_port)
                for own, cost, true_port in one
            )
            for end, weight, port in link
            if port != "516"  # Junos's number for the same port
        )
        for one in true
    )


@pytest.mark.parametrize("name", TEXTS)
def test_a_remark_anywhere_changes_nothing_or_is_refused(name):
    lines = TEXTS[name].split("\n")
    true = links_in(lines)
    refused = 0
    for place in range(2, len(lines)):
        try:
            found = links_in([*lines[:place], REMARKS[place % len(REMARKS)], *lines[place:]])
        except InputError:
            refused += 1
        else:
            assert found == true or "h3c" in name or "nxos table" in name, lines[place]
    assert not refused or "h3c" in name  # whose lines come in pairs


@pytest.mark.parametrize("name", TEXTS)
def test_a_line_in_an_unknown_layout_invents_no_link_and_loses_none_in_silence(name, caplog):
    lines = TEXTS[name].split("\n")
    true = links_in(lines)
    usual = set(caplog.messages)
    for place in range(1, len(lines)):
        for changed in (f"?? {lines[place]}", "unknown words"):
            caplog.clear()
            try:
                found = links_in([*lines[:place], changed, *lines[place + 1 :]])
            except InputError:
                continue
            assert all(is_part_of(link, true) for link in found), (lines[place], found)
            assert len(found) >= len(true) or set(caplog.messages) - usual, (lines[place], changed)


def comware(prompt, *rows):
    header = "System Name          Local Interface Chassis ID      Port ID"
    return [f"{prompt}display lldp neighbor-information list", header, *rows]


@pytest.mark.parametrize("prompt", ["HRP_M<core2>", "core2 % "])
def test_an_unknown_prompt_gives_no_neighbour_to_the_device_before(prompt):
    first = comware("<core1>", "rack sw2             XGE1/0/1        0200-0000-0001  XGE1/0/49")
    stray = "Interface GigabitEthernet1/0/3 is down"
    second = comware(prompt, "access               XGE1/0/2        0200-0000-0002  XGE1/0/50")
    ends = {frozenset(end for end, _, _ in link) for link in links_in([*first, stray, *second])}
    assert ends == {frozenset(("core1", "rack sw2")), frozenset(("core2", "access"))}
