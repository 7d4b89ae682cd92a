import pytest

from tests.commands import whichlink
from tests.planner.formats.made_up import CSV, GML, SNDLIB_TEXT
from whichlink.model import InputError

OVERLAY = """
nodes:
  Zürich: {edge: true, prefixes: [198.51.100.0/24]}
  007: {edge: true, station_cost: 3}
links:
  - {ends: [007, NO], weight: [7, 8], tap_cost: 2}
"""


def test_a_small_file_adds_to_an_imported_one_in_either_order(read):
    for network in (read(CSV, OVERLAY), read(OVERLAY, CSV)):
        assert set(network.edge_nodes) == {"Zürich", "007"}
        assert network.nodes["007"].station_cost == 3
        assert sorted(link.tap_cost for link in network.links) == [1, 2]
    assert read(CSV, OVERLAY).named_links["NO--007"].weight == (8, 7)


def test_the_same_network_twice_is_that_network(read):
    assert read(SNDLIB_TEXT, GML, SNDLIB_TEXT) == read(SNDLIB_TEXT)


def test_prefixes_add_up_and_a_conflict_names_the_file_that_brought_it(read):
    more = "nodes:\n  {}: {{prefixes: [{}]}}"
    assert (
        len(read(CSV, OVERLAY, more.format("Zürich", "10.0.0.0/8")).nodes["Zürich"].prefixes) == 2
    )
    with pytest.raises(InputError, match=r"file3:2: nodes.NO.prefixes: .*belongs to 'Zürich'"):
        read(CSV, OVERLAY, more.format("NO", "198.51.100.0/24"))


def test_a_misspelt_node_is_pointed_out(read, caplog):
    read(CSV, "nodes: {Zurich: {edge: true}}")
    assert "Zurich (did you mean Zürich?)" in caplog.text


def test_import_prints_the_network_and_notes_once_and_plan_takes_the_same_files(tmp_path):
    (tmp_path / "links").write_text(CSV + "NO,NO,1\n007,007,1\nx,y,1\n")
    (tmp_path / "more").write_text(OVERLAY)
    done = whichlink("import", "links", "more", cwd=tmp_path)
    assert done.stderr == "note: self-loops dropped: NO, 007\n"
    assert '  - {ends: ["NO", "007"], weight: [8, 7], tap_cost: 2}\n' in done.stdout
    # Each of the two components gets its own station.
    assert (
        "3 of 3 links watched by 2"
        in whichlink("plan", "links", "more", "-m", "ttl", cwd=tmp_path).stdout
    )
