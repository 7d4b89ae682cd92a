import pytest

HEADER = "HOST: probe                       Loss%   Snt   Last\n"


def mtr(*hosts):
    rows = (f"{hop:3}.|-- {host:25.25}  0.0%    10    0.3\n" for hop, host in enumerate(hosts, 1))
    return HEADER + "".join(rows)


def links(network):
    return [name.replace("192.0.2.", "") for name in network.link_hops]


@pytest.mark.parametrize(
    "hop",
    [
        " 3  192.0.2.3  1 ms 192.0.2.33  1 ms",
        " 3  a.example  1.0 ms b.example  1.0 ms",
        " 3  a (192.0.2.3)  1 ms 192.0.2.33  1 ms",
        " 3  a (192.0.2.3)  1 ms * b.example  1 ms",
        " 3  192.0.2.3  1 ms\n    b.example  1 ms",
        " 3  192.0.2.3  1 ms\n     MPLS Label=17 CoS=0 TTL=1 S=1\n    b (192.0.2.33)  1 ms",
        " 3  192.0.2.3 1 msec\n    192.0.2.33 [MPLS: Label 17 Exp 0] 1 msec",
        " 3  192.0.2.3  1 ms\n 3  192.0.2.33  1 ms",
        " 3:  192.0.2.3   1.0ms\n 3:  192.0.2.33   1.0ms asymm  4",
        " 3  192.0.2.3  1 ms\n    192.0.2.33",
    ],
)
def test_a_hop_with_several_repliers_cuts_a_traceroute(read, caplog, hop):
    text = "\n".join(hop if n == 3 else f" {n}  192.0.2.{n}  1 ms" for n in range(1, 6))
    assert links(read(text)) == ["1--2", "4--5"]
    assert "several repliers" in caplog.text


@pytest.mark.parametrize(
    "more",
    [
        "    |  `|-- 192.0.2.33",
        "        192.0.2.33",
        "        b.example",
        "     AS64500  b.example (192.0.2.33)",
        "        b.example      0.0%    10    0.3",
        "  2.|-- 192.0.2.33     0.0%    10    0.3",
    ],
)
def test_a_hop_with_several_repliers_cuts_an_mtr_report(read, more):
    lines = mtr(*(f"192.0.2.{n}" for n in range(1, 5))).split("\n")
    assert links(read("\n".join([*lines[:3], more, *lines[3:]]))) == ["probe--1", "3--4"]


@pytest.mark.parametrize(
    "text",
    [
        " Host Loss%  Snt\n 1. a  0.0%  10  0.3\n    [MPLS: Lbl 17 TC 0]\n 2. b  0.0%  10  0.3\n"
        " 3. (waiting for reply)\n 4. c  0.0%  10  0.3",
        " 1?: [LOCALHOST]   pmtu 1500\n 1:  a  0.4ms\n 1:  a  0.3ms\n 2:  b  0.9ms asymm  3\n"
        " 3:  no reply\n 4:  c  1.2ms reached\n     Resume: pmtu 1500 hops 4 back 4",
        " 1  a  0.3 ms  0.3 ms\n 2  * b  0.5 ms !H  0.5 ms\n 3  * * *\n 4  c  1 ms",
    ],
)
def test_hops_with_names_alone(read, text):
    assert links(read(text)) == ["a--b"]


@pytest.mark.parametrize("name", ["bundle-ether1.backbone.example", "2001:db8:aaaa:bbbb:1:2::1234"])
def test_names_that_mtr_cut_do_not_merge_routers(read, caplog, name):
    network = read(mtr("192.0.2.1", name, name, "192.0.2.4") + mtr("192.0.2.1", name))
    assert (len(network.nodes), len(network.links)) == (5, 4)
    assert len(network.address_owners) == 2
    assert "run it with -w or -n" in caplog.text


def test_tracert_in_a_consoles_code_page(read):
    text = (
        "Route über 30 Hops\n 1  <1 ms  192.0.2.1\n 2  2 ms  192.0.2.2\n 3  *  Zeitüberschreitung."
    )
    assert links(read(text.encode("cp850"))) == ["1--2"]


def test_a_name_that_mtrs_screen_shows_twice_is_two_routers(read):
    hops = (
        f" {hop}. {name}  0.0%  10  0.3\n" for hop, name in enumerate(["a", "core", "b", "core"], 1)
    )
    assert links(read(" Host  Loss%  Snt\n" + "".join(hops))) == [
        "a--core",
        "core--b",
        "b--core (2)",
    ]


@pytest.mark.parametrize("third", ["No response from host -  100 |", "a row in another layout |"])
def test_winmtr(read, third):
    hosts = ["192.0.2.1 -    0 |", "gw.example -    0 |", third, "192.0.2.4 - 0 |", "::5 - 0 |"]
    heading = "|   WinMTR statistics   |\n|   Host   -   %  | Sent |\n|-----------|------|\n"
    network = read(heading + "".join(f"|   {host}   10 |\n" for host in hosts) + "|_____|_____|\n")
    assert list(network.link_hops) == ["192.0.2.1--gw.example", "192.0.2.4--::5"]
