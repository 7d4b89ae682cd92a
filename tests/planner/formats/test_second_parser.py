"""ntc-templates reads the same LLDP output, as a second opinion that shares no code with ours."""

import pytest
from ntc_templates.parse import parse_output

from tests.networks import SHARED_DATA
from tests.planner.formats.neighbours import PRINTERS, rows
from whichlink.planner.formats import parse_network
from whichlink.planner.formats.ports import port_key

TABLE = "show lldp neighbors"
DETAIL = "show lldp neighbors detail"
COMWARE = "hp_comware", "display lldp neighbor-information list"
MADE_UP = {
    "ios table": ("cisco_ios", TABLE),
    "nxos table": ("cisco_nxos", TABLE),
    "eos table": ("arista_eos", TABLE),
    "junos table": ("juniper_junos", TABLE),
    "comware table": COMWARE,
    "comware 7 table": COMWARE,
}
REAL = {
    "data/devices/lldp/arista_eos_show_lldp_neighbors_detail.raw": ("arista_eos", DETAIL),
    "data/devices/lldp/cisco_xr_show_lldp_neighbors_detail_01.raw": ("cisco_xr", DETAIL),
    "data/devices/lldp/huawei_vrp_display_lldp_neighbor4.raw": (
        "huawei_vrp",
        "display lldp neighbor",
    ),
    "cases/files/lldp-nxos-detail.txt": ("cisco_nxos", DETAIL),
    "cases/files/lldp-comware-list.txt": COMWARE,
}


def compare(text, platform, command):
    theirs = {
        port_key(row["local_interface"]): (row.get("neighbor_name") or "").strip('"')
        for row in parse_output(platform, command, text)
        if not row["local_interface"].lower().startswith(("ma", "mg", "-"))
    }
    network = parse_network([("here", f"here#show lldp neighbors\n{text}")])
    ours = {
        port_key(ports[0]): link.ends[1]
        for link in network.links
        for ports in link.members or [link.interfaces]
        if link.ends[0] == "here"
    }
    assert ours.keys() == theirs.keys() != set()
    named = {port for port, name in ours.items() if theirs[port] and name not in network.lans}
    assert all(theirs[port].startswith(name) for port, name in ours.items() if port in named)


@pytest.mark.parametrize("printer", MADE_UP)
def test_made_up_output(printer):
    compare(PRINTERS[printer](rows("spine")), *MADE_UP[printer])


@pytest.mark.skipif(not SHARED_DATA.is_dir(), reason="needs the shared data")
@pytest.mark.parametrize("name", REAL)
def test_real_output(name):
    lines = (SHARED_DATA.parent / name).read_text().split("\n")
    compare("\n".join(lines[name.startswith("cases") :]), *REAL[name])
