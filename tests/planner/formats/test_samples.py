"""Real files, where they are at hand. Their counts are checked by other means than the readers."""

import re
from collections import Counter

import networkx as nx
import pytest
import yaml

from tests.networks import SHARED_DATA
from tests.planner.formats.neighbours import ios_table
from whichlink.model import InputError
from whichlink.planner import read_network
from whichlink.planner.formats.native import to_yaml

FOLDER = SHARED_DATA / "topologies"
pytestmark = pytest.mark.skipif(not FOLDER.is_dir(), reason="the sample topologies are absent")


def samples(*patterns):
    paths = sorted(path for pattern in patterns for path in FOLDER.glob(pattern))
    return pytest.mark.parametrize("path", paths, ids=lambda path: str(path.relative_to(FOLDER)))


@pytest.fixture
def check(read):
    def check(path, pairs, *more_paths):
        """`pairs` has an entry for each link, self-loops included."""
        pairs = [pair for pair in pairs if len(set(pair)) == 2]
        network = read_network(path, *more_paths)
        assert len(network.links) == len(pairs)
        assert len(network.nodes) == len({end for pair in pairs for end in pair})
        assert read(to_yaml(network)) == network
        return network

    return check


@samples("zoo/*.graphml")
def test_the_zoo_in_both_formats(check, path):
    network = check(path, nx.read_graphml(path).edges())
    twin = read_network(path.with_suffix(".gml"))
    assert twin.nodes == network.nodes
    links, twin_links = (Counter(frozenset(link.ends) for link in n.links) for n in (network, twin))
    assert links == twin_links


@samples("rocketfuel/*-dist/*/*")
def test_rocketfuel_lists(check, path):
    lines = [line.rsplit(" ", 1)[0] for line in path.read_text().splitlines()]
    check(path, {frozenset(line.split(" -> " if "->" in line else " ")) for line in lines})


@samples("rocketfuel/cch/*")
def test_rocketfuel_router_maps(check, path):
    rows = {line.split()[0]: line for line in path.read_text().splitlines()}
    near = ((uid, other) for uid in rows for other in re.findall(r"<(\d+)>", rows[uid]))
    check(path, {frozenset(pair) for pair in near if pair[1] in rows})


@samples("sndlib/*.xml")
def test_sndlib_in_both_formats(check, path):
    text = path.read_text()
    ends = r'<link id="[^"]*">\s*<source>(.*?)</source>\s*<target>(.*?)<'
    network = check(path, re.findall(ends, text))
    assert len(network.demands) == text.count("<demand ")
    assert read_network(path.with_suffix(".txt")) == network


@samples("repetita/*.graph")
def test_repetita(check, path):
    rows = [line.split() for line in path.read_text().partition("EDGES")[2].splitlines()[2:]]
    demands = list(FOLDER.glob(f"repetita/{path.stem}*.demands"))
    network = check(path, [row[1:3] for row in rows if row and row[1] < row[2]], *demands)
    rows = [line.split() for file in demands for line in file.read_text().splitlines()[2:]]
    assert len(network.demands) == sum(row[1] != row[2] for row in rows if row)


@samples("containerlab/*/*")
def test_containerlab(check, path):
    topology = yaml.safe_load(path.read_text())["topology"]
    pairs = [
        [end["node"] if isinstance(end, dict) else end.split(":")[0] for end in link["endpoints"]]
        for link in topology["links"]
        if "endpoints" in link
    ]
    if pairs:
        check(path, [pair for pair in pairs if set(pair) <= set(topology["nodes"])])
    else:
        with pytest.raises(InputError, match=r"holds no links; .*out of the lab"):
            read_network(path)


ROUTERS = {
    "isis/frr_isis_database_detail.json": (9, 8),
    "isis/frr_isis_hostname.txt": "lists no router's links",
    "isis/frr_te_database.json": (4, 4),
    "isis/iosxe_database_detail.txt": (3, 3),
    "isis/iosxr_database_detail.txt": (8, 7),
    "isis/nxos_database_detail.txt": (3, 3),
    "mtr/mtr_1.txt": (10, 9),
    "mtr/mtr_json_1.json": (10, 9),
    "mtr/mtr_json_2.json": (8, 7),
    "mtr/mtr_json_3.json": (13, 12),
    "netbox/8_cables.csv": (29, 30),
    "netbox/Brisbane_Cables.csv": (3, 3),
    "netbox/power_cables.csv": "an end is not an interface",
    "netjson/netjson-3-links.json": (4, 3),
    "netjson/netjson-multipleInterfaces.json": (3, 2),
    "netjson/netjsongraph-multipleLinks.json": (3, 3),
    "netjson/netjsongraph.json": "a link needs a 'source' and a 'target'",
    "netjson/netjsonmap.json": (33, 25),
    "ospf/frr_database_router.json": (3, 3),
    "ospf/frr_database_summary.json": "not the routers' link states",
    "ospf/frr_te_database.json": "not the routers' link states",
    "ospf/iosxe_database_network.txt": (9, 10),
    "ospf/iosxe_database_router.txt": (9, 11),
    "ospf/iosxr_database_router.txt": (9, 11),
    "ospf/junos_database_extensive.txt": (3, 2),
    "ospf/nxos_database_router_detail.txt": (9, 11),
    "ospf/topolograph_Cisco_ospf.txt": (2, 1),
    "ospf/topolograph_Juniper_ospf.txt": (4, 3),
    "ospf/topolograph_demo_LSDB.txt": (14, 24),
    "traceroute/centos-7.7_traceroute.out": (6, 4),
    "traceroute/generic_traceroute-n-ipv6.out": (4, 2),
    "traceroute/generic_traceroute1.out": (13, 11),
    "traceroute/generic_traceroute3.out": (13, 12),
    "traceroute/iosxr_2.txt": "hops with several repliers",
    "traceroute/junos_1.txt": (9, 8),
    "traceroute/osx-10.14.6_traceroute-asn.out": (2, 1),
    "traceroute/osx-10.14.6_traceroute-mult-addresses.out": (2, 1),
    "traceroute/osx-10.14.6_traceroute-no-header.out": (2, 1),
    "traceroute/win_tracert_3.txt": (13, 11),
}


@samples("routers/*/*")
def test_router_output(read, path):
    expected = ROUTERS.get(f"{path.parent.name}/{path.name}", "not read|no such format|not rec|FRR")
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            read_network(path)
    else:
        network = read_network(path)
        assert (len(network.nodes), len(network.links)) == expected
        assert read(to_yaml(network)) == network


CASES = {
    "clab-addresses.clab.yml": 2,
    "clab-bridge-by-group.clab.yml": 2,
    "clab-template.clab.yml": "template",
    "frr-json-vrf.json": 3,
    "isis-eos-two-areas.txt": 3,
    "isis-huawei.txt": 3,
    "isis-iosxe-long-name.txt": 3,
    "isis-junos-instance-line.txt": 2,
    "isis-nokia-sros.txt": 3,
    "lldp-comware-list.txt": 2,
    "lldp-nxos-detail.txt": 2,
    "trace-winmtr.txt": 2,
    "links-origin-destination.csv": 1,
    "lldp-both-ways.csv": 3,
    "mtr-cut-names.txt": 5,
    "mtr-screen.txt": 2,
    "netbox-api.json": 1,
    "netbox-export-power.csv": 1,
    "netbox-management.csv": 3,
    "netbox-patch-panel.csv": 2,
    "ospf-arista-eos.txt": 3,
    "ospf-cut-at-pager.txt": "cut short",
    "ospf-huawei-prompt.txt": "Huawei dump lists no router's links",
    "ospf-timestamped-log.txt": 3,
    "tracepath.txt": 2,
    "traceroute6-names-only.txt": 3,
    "tracert-cp850.txt": 1,
}


@pytest.mark.parametrize(("name", "expected"), CASES.items())
def test_files_that_are_easily_misread(name, expected):
    path = SHARED_DATA.parent / "cases/files" / name
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            read_network(path)
    else:
        assert len(read_network(path).links) == expected


DEVICES = SHARED_DATA / "devices"
# Nodes, links and cables, counted from each device's own list.
NEIGHBOURS = {
    "arista_eos_show_lldp_neighbors_detail.raw": (10, 13, 14),
    "cisco_ios_show_lldp_neighbors_detail5.raw": (5, 4, 4),
    "cisco_xr_show_lldp_neighbors_detail_01.raw": (6, 5, 5),
    "huawei_vrp_display_lldp_neighbor4.raw": (3, 2, 2),
    "napalm-eos-getter.json": (22, 41, 41),
    "suzieq-cumulus-fabric.output": (10, 20, 20),
    "suzieq-eos-fabric.output": (9, 16, 18),
    "suzieq-junos-fabric.output": (7, 10, 10),
    "suzieq-mixed-fabric.output": (8, 12, 12),
    "suzieq-nxos-fabric.output": (9, 18, 18),
}


@pytest.mark.parametrize("name", NEIGHBOURS)
def test_lldp_neighbours(read, name):
    network = read_network(DEVICES / "lldp" / name)
    cables = [ports for link in network.links for ports in link.members or [link.interfaces]]
    assert (len(network.nodes), len(network.links), len(cables)) == NEIGHBOURS[name]
    assert all(map(all if "suzieq" in name else any, cables))
    assert read(to_yaml(network)) == network


@pytest.mark.parametrize("path", sorted(DEVICES.glob("lag/*")), ids=lambda path: path.name)
def test_summaries_of_bundles(read, path):
    text = path.read_text()
    bundles = set(re.findall(r"Po\d+(?=\()|ae\d+", text))
    ports = sorted(set(re.findall(r"\b(?:Eth?|Te|xe-|et-)\d[\d/:]*", text)))
    cables = ((port, "far", f"Gi0/{number}") for number, port in enumerate(ports))
    network = read(f"near#show port-channel summary\n{text}\n" + ios_table("near", *cables))
    assert sorted(link.interfaces[0] for link in network.links) == sorted(bundles)
    assert sorted(own for link in network.links for own, _ in link.members) == ports
