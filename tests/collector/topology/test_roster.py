from whichlink.collector.topology.discovery.roster import Roster
from whichlink.model.trace import Host

HOST = Host(address="192.0.2.1")


def test_an_address_stays_with_a_live_agent_and_passes_on_once_that_is_silent():
    hosts = {}
    roster = Roster(hosts, interval_s=10)
    roster.heard_at |= {"old": 100, "new": 100}
    roster.claim("old", HOST, 100)
    assert roster.claim("new", HOST, 100) == []
    assert (list(hosts), roster.rivals) == (["old"], {"new": "old"})
    roster.heard_at["new"] = 110
    assert roster.claim("new", HOST, 110) == ["old"]
    assert (list(hosts), roster.rivals, list(roster.heard_at)) == (["new"], {}, ["new"])
