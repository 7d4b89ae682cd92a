import json
import random
import re

import pytest

from tests.networks import SHARED_DATA
from tests.planner.formats import isis_dumps as dumps
from tests.planner.formats.isis_dumps import Database
from whichlink.collector.topology.lans import is_same_link
from whichlink.collector.topology.merging import updated
from whichlink.model import InputError
from whichlink.planner import make_plan, read_network
from whichlink.planner.routing import routing_of

every_vendor = pytest.mark.parametrize("vendor", dumps.VENDORS)


def backbone(names="abcde"):
    a, b, c, d, e = names
    database = Database(names, ids=[9, 3, 7, 1, 5])
    database.link(a, b, 100, 200).link(a, b, 200, 100).lan(b, c, d, metric=5).lan(e, d).link(a, e)
    database.routers[a].prefixes.append(("192.0.2.0/24", 1))
    database.routers[c].prefixes.append(("198.51.100.0/24", 1))
    return database


def hops(network):
    return {
        (hop.tail, hop.head, hop.weight, str(network.interface_addresses(hop)[0] or ""))
        for hop in network.hops.values()
        if hop.tail not in network.lans
    }


def pairs(network):
    return sorted("".join(sorted(link.ends)) for link in network.links)


def path(network, source, target):
    return "".join(hop.head for hop in routing_of(network).shortest(source, target))


@every_vendor
@pytest.mark.parametrize("stem", ["", "core-router-amsterdam-", "r.00-"], ids=str)
def test_links_lans_fragments_and_prefixes(read, vendor, stem):
    a, b, c, d, e = names = [stem + name for name in "abcde"]
    database = backbone(names)
    database.split(a)
    network, lan = read(vendor(database)), "lan-10.0.3.0"
    assert hops(network) == {
        *((a, b, 100, "10.0.1.0"), (b, a, 200, "10.0.1.1")),
        *((a, b, 200, "10.0.2.0"), (b, a, 100, "10.0.2.1")),
        *((b, lan, 5, "10.0.3.1"), (c, lan, 5, "10.0.3.2"), (d, lan, 5, "10.0.3.3")),
        *((e, d, 10, "10.0.4.1"), (d, e, 10, "10.0.4.2")),
        *((a, e, 10, "10.0.5.0"), (e, a, 10, "10.0.5.1")),
    }
    parallel = [link for link in network.links if set(link.ends) == {a, b}]
    assert all(int(link.addresses[0]) ^ int(link.addresses[1]) == 1 for link in parallel)
    assert [str(network.nodes[name].address) for name in names] == [
        f"10.255.0.{number}" for number in range(1, 6)
    ]
    assert {name: list(map(str, network.nodes[name].prefixes)) for name in network.edge_nodes} == {
        a: ["192.0.2.0/24"],
        c: ["198.51.100.0/24"],
    }
    assert (network.lans, network.ecmp) == ({lan}, True)


def triangle():
    return Database("abc").link("a", "b").link("b", "c").link("a", "c", 50)


@every_vendor
def test_no_route_crosses_an_overloaded_router_but_its_own_are_as_before(read, vendor, caplog):
    database = triangle().link("b", "a", 11)
    assert path(read(vendor(database)), "a", "c") == "bc"
    database.routers["b"].is_overloaded = True
    network = read(vendor(database))
    assert [path(network, *ends) for ends in ("ac", "ab", "bc")] == ["c", "b", "c"]
    assert len(routing_of(network).routes("b", "a", 9)) == 1
    assert "overloaded routers" in caplog.text


@every_vendor
def test_a_link_counts_only_if_both_ends_list_it(read, vendor, caplog):
    database = triangle()
    database.routers["c"].neighbours.pop()
    assert pairs(read(vendor(database))) == ["ab", "bc"]
    assert "only one end advertises them: a->c" in caplog.text


@every_vendor
def test_a_purged_fragment_is_dropped(read, vendor, caplog):
    database = triangle()
    database.split("a").life = 0
    assert pairs(read(vendor(database))) == ["ab", "bc"]
    assert "they are purged: a.00-01" in caplog.text


def test_fragments_do_not_count_without_the_first(read, caplog):
    database = triangle()
    database.split("a")
    database.routers["a"].life = 0
    assert pairs(read(dumps.ios(database))) == ["bc"]
    assert "first fragment is missing: a.00-01" in caplog.text


@pytest.mark.parametrize("side", ["router", "pseudonode"])
def test_a_port_counts_only_if_the_router_and_the_pseudonode_list_each_other(read, side):
    database = Database("abc").lan("a", "b", "c")
    (database.routers["c"] if side == "router" else database.others[0]).neighbours.pop()
    assert pairs(read(dumps.ios(database))) == ["ab"]


@pytest.mark.parametrize(("style", "weight"), [("narrow", 63), ("transition", 500), ("wide", 500)])
def test_a_link_with_both_styles_of_metric_is_one_link(read, style, weight):
    network = read(dumps.ios(Database("ab").link("a", "b", 500), style=style))
    assert [link.weight for link in network.links] == [(weight, weight)]
    assert str(network.nodes["b"].address) == "10.255.0.2"


def test_a_link_that_one_end_lists_twice_is_one_link(read, caplog):
    database = Database("ab").link("a", "b")
    database.routers["a"].neighbours *= 2
    assert pairs(read(dumps.ios(database))) == ["ab"]
    assert "only one end" not in caplog.text


def test_a_link_at_the_maximum_metric_is_kept_on_no_route(read):
    database = Database("abc").link("a", "b", 2**24 - 2).link("b", "c", 2**24 - 2)
    network = read(dumps.ios(database.link("a", "c", 2**24 - 1)))
    assert (len(network.links), path(network, "a", "c")) == (3, "bc")


def test_what_lies_only_behind_the_maximum_metric_or_an_overloaded_router_has_no_route(read):
    database = Database("abcde").link("a", "b").link("b", "c", 2**24 - 1)
    database.link("a", "d").link("d", "e").routers["d"].is_overloaded = True
    network = read(dumps.ios(database))
    reached = [name for name in "bcde" if routing_of(network).shortest("a", name)]
    assert reached == ["b", "d"]
    for method in ("ttl", "end-to-end", "passive"):
        plan = make_plan(network.with_edges("abcde"), method)
        assert not any("c" in one.route or "d" in one.route[1:-1] for one in plan.measurements)


@pytest.mark.parametrize(("header", "own"), [(0, 1), (1, 0)])
def test_each_topology_has_its_own_overload_bit(read, header, own):
    text = "IS-IS core (Level-2) Link State Database\n"
    for name, others in {"a": "b", "b": "ac", "c": "b"}.items():
        text += f"{name}.00-00  0x000006a2  0x2105  336 /1200  0/0/{header * (name == 'b')}\n"
        text += f"  MT: IPv6 Unicast 0/0/{own * (name == 'b')}\n"
        text += "".join(f"  Metric: 7 MT (IPv6 Unicast) IS-Extended {one}.00\n" for one in others)
    assert read(text).nodes["b"].transit == (not own)
    assert read(text.replace("MT (IPv6 Unicast) ", "")).nodes["b"].transit == (not header)


def two_exits():
    """The area has a, m and the exits x and y. The far exit y is the nearer to z."""
    area = Database("amxyz").link("a", "x", 1).link("a", "m", 1).link("m", "y", 1)
    core = Database("amxyz", first_subnet=10).link("x", "z", 50).link("y", "z", 1)
    del area.routers["z"], core.routers["a"], core.routers["m"]
    return area, core


def with_attached(text, names):
    return re.sub(rf"(?m)^([{names}]\.00-00 .*)0/0/0$", r"\g<1>1/0/0", text)


def test_a_level_1_router_takes_the_nearest_exit_and_carries_no_transit(read):
    area, core = two_exits()
    network = read(with_attached(dumps.ios(area, level=1), "xy") + dumps.ios(core))
    assert [path(network, *ends) for ends in ("az", "xz", "za", "xy")] == ["xz", "z", "yma", "amy"]
    network = read(with_attached(dumps.ios(area, level=1), "y") + dumps.ios(core))
    assert path(network, "a", "z") == "myz"


def test_a_leaked_route_draws_the_traffic_to_the_better_exit(read):
    area, core = two_exits()
    text = with_attached(dumps.ios(area, level=1), "xy")
    network = read(text + "  Metric: 1 IP-Interarea 10.255.0.5/32\n" + dumps.ios(core))
    assert path(network, "a", "z") == "myz"


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("\nc.00-00 ", "\n* c.00-00 "),
        ("\nc.00-00 ", "\n(U) c.00-00 "),
        ("\nc.00-00 ", "\nc.00-00 \\\n"),
        ("\nc.00-00 ", "\nc.00-00\n"),
        ("0/0/0\n", "0/0/0 (Stale)\n"),
        ("Hostname: b\n", "Hostname: b\n  Area addresses:\n    49.0001\n"),
        ("Hostname: b\n", "Hostname: b\n  Metric: 10 IS-Extended None\n"),
        ("Hostname: b\n", "Hostname: b\n  Metric: 10 IS-Extended None.00\n"),
        ("Database:\n", "Database:\nISIS instance: Default, Routing Instance: master\n"),
    ],
)
def test_flags_remarks_and_wrapped_lines_change_nothing(read, old, new):
    text = dumps.ios(triangle())
    assert old in text
    assert read(text.replace(old, new)) == read(text)


def test_levels_merge_though_each_has_its_own_pseudonode(read, caplog):
    area = Database("abcd").lan("a", "b", "c").link("a", "b", 7)
    core = Database("abcd").lan("b", "a").link("a", "b", 9).link("b", "d")
    area.routers["c"].prefixes.append(("192.0.2.0/24", 1))
    core.routers["c"].prefixes.clear()
    for border in "ab":
        core.routers[border].prefixes += [("192.0.2.0/24", 11), ("10.255.0.3/32", 10)]
    network = read(dumps.ios(core, level=2) + dumps.ios(area, level=1))
    assert pairs(network) == sorted(["ab", "bd", *(f"{name}lan-10.0.1.0" for name in "abc")])
    assert network.named_links["a--b"].weight == (7, 7)
    assert (str(network.nodes["c"].address), len(network.nodes["c"].prefixes)) == ("10.255.0.3", 1)
    assert network.named_links["a--b"].level_2_weight == (9, 9)


def test_leaked_external_and_default_routes_belong_to_no_router(read, caplog):
    foreign = "IP-Interarea 10.7.0.0/16", "IP-External 10.8.0.0 255.255.0.0", "IP 0.0.0.0/0"
    text = dumps.ios(triangle()) + "".join(f"  Metric: 10 {each}\n" for each in foreign)
    assert not any(node.prefixes for node in read(text).nodes.values())
    assert "dropped: 10.7.0.0/16, 10.8.0.0/16, 0.0.0.0/0" in caplog.text


def test_another_vrf_is_left_out(read, caplog):
    other = Database("ax").link("a", "x")
    assert pairs(read(dumps.nx_os(other, "red") + dumps.nx_os(triangle()))) == ["ab", "ac", "bc"]
    assert "apart from default: red" in caplog.text


@pytest.mark.parametrize("topology", ["", "MT (IPv6 Unicast) "])
def test_a_network_of_ipv6_alone(read, topology):
    text = "IS-IS core (Level-2) Link State Database\n"
    for own, other in ("ab", "ba"):
        text += f"""{own}.00-00  0x000006a2  0x2105  336 /1200  0/0/0
          IPv6 Address:   fd00::{own}
          Metric: 0   {topology}IPv6 fd00::{own}/128
          Metric: 0   {topology}IPv6 fd00:{own}::/48
          Metric: 7   {topology}IPv6 fd00:1::/64
          Metric: 7   {topology}IS-Extended {other}.00
            Interface IPv6 Address: fd00:1::{own}\n"""
    network = read(text)
    assert hops(network) == {("a", "b", 7, "fd00:1::a"), ("b", "a", 7, "fd00:1::b")}
    node = network.nodes["b"]
    assert (str(node.address), *map(str, node.prefixes)) == ("fd00::b", "fd00:b::/48")


def test_ipv6_prefixes_are_kept_only_if_they_take_the_same_routes(read, caplog):
    database = triangle()
    database.routers["a"].prefixes.append(("fd00:a::/48", 1))
    assert read(dumps.frr(database)).nodes["a"].prefixes
    assert not read(dumps.ios_xr(database)).nodes["a"].prefixes
    assert "routes of their own: fd00:a::/48" in caplog.text


@pytest.mark.parametrize("seed", range(40))
def test_system_ids_are_matched_by_subnets_in_whatever_order_lsps_come(read, seed):
    rng, names = random.Random(seed), "abcdefghij"
    database = Database(names, ids=rng.sample(range(1, 99), len(names)))
    for index in range(1, len(names)):
        database.link(names[index], rng.choice(names[:index]), rng.randint(1, 3), rng.randint(1, 3))
    for _ in range(seed % 4):
        database.link(*rng.sample(names, 2)).lan(*rng.sample(names, 3))
    head, *lsps, foot = dumps.frr(database, te=False).replace("OL\n", "OL\n\n").split("\n\n")
    lsps.sort(key=lambda lsp: lsp[:4])
    truth = {
        (name, other.name, metric)
        for name, lsp in database.routers.items()
        for other, metric, *_ in lsp.neighbours
        if other.pseudonode == "00"
    }
    network = read("\n".join([head, *lsps, foot]))
    assert {hop[:3] for hop in hops(network) if hop[1] in names} == truth
    assert len(network.links) == 9 + seed % 4 * 4


def unnumbered():
    return Database("abc").link("a", "b", is_numbered=False).link("b", "c", is_numbered=False)


@pytest.mark.parametrize("vendor", [dumps.frr, dumps.frr_json])
@pytest.mark.parametrize("layout", ["before", "after", "first file", "second file"])
def test_unnumbered_links_need_the_table_of_hostnames(read, vendor, layout):
    text, table = vendor(unnumbered()), dumps.hostnames(unnumbered())
    with pytest.raises(InputError, match="add the output of 'show isis hostname'"):
        read(text)
    files = {
        "before": [table + text],
        "after": [f"{text}\n{table}"],
        "first file": [table, text],
        "second file": [text, table],
    }
    assert pairs(read(*files[layout])) == ["ab", "bc"]


def test_each_areas_file_adds_to_the_others_and_the_newer_lsp_holds(read):
    east, west = triangle(), Database("xyc").link("x", "y", is_numbered=False)
    west.routers["x"].prefixes = west.routers["y"].prefixes = []
    del west.routers["c"]
    newer = Database("abc").link("a", "b").link("b", "c")
    files = dumps.ios(newer).replace("0x00000006", "0x00000007"), dumps.ios(west), dumps.ios(east)
    assert pairs(read(*files)) == ["ab", "bc", "xy"]


def test_neighbours_whose_names_are_cut_alike_are_told_apart_by_subnets(read):
    a, b, c = names = [f"core-router-amsterdam-{name}" for name in "abc"]
    network = read(dumps.ios(Database(names).link(a, b).link(b, c), width=14))
    assert [link.ends for link in network.links] == [(a, b), (b, c)]


@pytest.mark.parametrize("vendor", [one for one in dumps.VENDORS if one is not dumps.frr_json])
def test_wherever_a_dump_is_cut_no_link_is_lost_in_silence(read, vendor, caplog):
    text = dumps.hostnames(triangle()) + vendor(triangle())
    for end in range(len(text) // 3, len(text), 23):
        caplog.clear()
        try:
            links = read(text[:end]).links
        except InputError:
            continue
        assert len(links) == 3 or "cut short" in caplog.text, text[:end]


def cut(text, before, ending=""):
    return text[: text.rindex(before)] + ending


ONLY_THE_LAST = {
    "areas": [{"area": {"name": "X"}, "levels": [{"id": 1, "lsp": {"id": "a.00-00"}}]}]
}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (cut(dumps.frr(triangle()), "c.00-00"), "cut short: the count of LSPs"),
        (cut(dumps.ios_xr(triangle()), "c.00-00", "Total Level-2 LSP count: 3"), "2 of 3 LSPs"),
        (cut(dumps.ios(triangle()), "c.00-00", " --More-- "), "cut short: it ends at a pager"),
        (cut(dumps.ios(triangle()), "a.00"), r"file1:\d+: this line is cut short"),
        (json.dumps(ONLY_THE_LAST), "only the last LSP.*use the text of vtysh"),
        (dumps.hostnames(triangle()), "use 'show isis database detail'"),
        (cut(dumps.ios(Database("a")), "  Area"), "use 'show isis database detail'"),
        (dumps.ios(triangle()).replace("Hostname: c", "Hostname: b"), "two routers have the hos"),
        (dumps.ios(triangle()).replace("10.0.3.0/31", "10.0.3.0/33"), "is no IP prefix"),
    ],
    ids=range(9),
)
def test_what_cannot_be_read_is_refused_with_the_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_junos_detail_is_read_with_a_note_of_what_it_hides(read, caplog):
    assert pairs(read(dumps.junos(triangle(), is_extensive=False))) == ["ab", "ac", "bc"]
    assert "only with 'extensive'" in caplog.text


def test_the_traffic_engineering_database(read):
    vertices = [{"vertex-id": n, "name": f"r{n}", "router-id": f"10.255.0.{n}"} for n in (1, 2)]
    edges = [
        {"local-vertex-id": n, "remote-vertex-id": 3 - n, "metric": n}
        | {"edge-attributes": {key: f"{stem}{n}"}}
        for n in (1, 2)
        for key, stem in (("local-address", "10.0.0."), ("local-address-v6", "fd00::"))
    ]
    network = read(json.dumps({"ted": {"name": "ISIS", "vertices": vertices, "edges": edges}}))
    assert hops(network) == {("r1", "r2", 1, "10.0.0.1"), ("r2", "r1", 2, "10.0.0.2")}


@pytest.mark.parametrize("plan_has", ["addresses", "subnets", "neither"])
@pytest.mark.parametrize("routers_say", ["addresses", "subnets", "neither"])
@pytest.mark.parametrize(("members", "lost"), [("cab", ""), ("ba", "c"), ("ac", "b")])
def test_a_followed_lan_keeps_its_ports_whoever_speaks_for_it(
    read, plan_has, routers_say, members, lost
):
    def network(members, has):
        database = Database("abc").link("a", "b").link("b", "c").lan(*members)
        for lsp in database.routers.values() if has == "neither" else ():
            del lsp.prefixes[1:]
        text = dumps.frr(database, te=has == "addresses")
        for number, name in enumerate(members, 1):  # each keeps its address
            text = text.replace(f": 10.0.3.{number}\n", f": 10.0.3.{ord(name)}\n")
        return read(dumps.hostnames(database) + text)

    planned = network("abc", plan_has)
    [lan] = planned.lans
    after, withdrawn = updated(planned, network(members, routers_say), is_live=True)
    assert list(after.link_hops) == list(planned.link_hops)
    assert withdrawn == {f"{name}--{lan}" for name in lost}


@pytest.mark.parametrize("routers_say_addresses", [False, True])
@pytest.mark.parametrize("plan_has_addresses", [False, True])
def test_parallel_links_are_told_apart_without_addresses(
    read, plan_has_addresses, routers_say_addresses
):
    database = Database("ab").link("a", "b").link("a", "b")
    planned = read(dumps.frr(database, te=plan_has_addresses))
    for lsp in database.routers.values():
        del lsp.neighbours[0], lsp.prefixes[1]
    [left] = read(dumps.frr(database, te=routers_say_addresses)).links
    assert [is_same_link(link, left) for link in planned.links] == [False, True]


# Routers, LANs and links, counted from each file's lists of neighbours.
SAMPLES = {
    "devices/isis/iosxe-detail-1.txt": (3, 0, 3),
    "devices/isis/iosxe-verbose-12.txt": (6, 0, 6),
    "devices/isis/iosxe-verbose-6.txt": (2, 0, 1),
    "devices/isis/iosxr-detail-1.txt": (8, 0, 7),
    "devices/isis/iosxr-detail-5.txt": (8, 0, 10),
    "devices/isis/nxos-detail.txt": (3, 0, 3),
    "topologies/routers/isis/frr_isis_database_detail.json": (8, 1, 8),
    "topologies/routers/isis/frr_te_database.json": (4, 0, 4),
    "topologies/routers/isis/iosxe_database_detail.txt": (3, 0, 3),
    "topologies/routers/isis/iosxr_database_detail.txt": (8, 0, 7),
    "topologies/routers/isis/nxos_database_detail.txt": (3, 0, 3),
}


@pytest.mark.skipif(not SHARED_DATA.is_dir(), reason="needs the shared data")
@pytest.mark.parametrize("name", SAMPLES)
def test_real_databases(name):
    network = read_network(SHARED_DATA / name)
    lans = len(network.lans)
    assert (len(network.nodes) - lans, lans, len(network.links)) == SAMPLES[name]


def only(names, routers="abcet"):
    """Return a database of these routers, which have the same ids and addresses in any other."""
    database = Database(routers)
    database.routers = {name: database.routers[name] for name in names}
    return database


def test_a_router_crosses_a_lan_in_its_own_level(read):
    level_1 = dumps.ios(only("abc").lan("b", "a", "c"), 1)
    level_1 = re.sub(r"(?m)^(b\.00-00.*)0/0/0", r"\g<1>1/0/0", level_1)
    network = read(level_1 + dumps.ios(only("bcet").lan("b", "c", "e").link("c", "t"), 2))
    routing = routing_of(network)
    assert network.routers_of(hop.head for hop in routing.shortest("a", "t")) == ("b", "c", "t")
    assert {hop.head for hop in routing.shares("a", "e")} >= {"b", "e"}


@pytest.mark.parametrize(("metrics", "level"), [((2**24 - 1, 10), 2), ((10, 2**24 - 1), 1)])
def test_a_link_at_the_maximum_metric_in_one_level_is_only_in_the_other(read, metrics, level):
    level_1 = dumps.ios(only("abe").link("a", "b", metrics[0]).link("a", "e"), 1)
    level_2 = dumps.ios(only("abc").link("a", "b", metrics[1]).link("b", "c"), 2)
    (link,) = (one for one in read(level_1 + level_2).links if set(one.ends) == {"a", "b"})
    assert (link.level, link.weight) == (level, (10, 10))


@pytest.mark.parametrize("vendor", [dumps.frr, dumps.nokia])
def test_an_unknown_heading_moves_no_lsp_into_another_level(read, vendor):
    level_1, level_2 = only("ab").link("a", "b"), only("bc").link("b", "c")
    text = dumps.hostnames(only("abc")) + vendor(level_1, 1) + vendor(level_2, 2)
    garbled = re.sub(r"(?im)^.*level.2 (link-state )?database.*$", "unknown words", text)
    assert garbled != text
    if vendor is dumps.nokia:  # which gives the level with each LSP too
        assert read(garbled) == read(text)
    else:
        with pytest.raises(InputError, match="the heading that gives this LSP's level"):
            read(garbled)
