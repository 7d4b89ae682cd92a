import pytest

from whichlink.collector.incidents.tracker import Checks, IncidentTracker
from whichlink.model.verdict import Fault


@pytest.mark.parametrize(
    ("findings", "expected"),
    [
        ("a - a -", "- - - -"),  # never twice in a row
        ("a - a - a", "- - - - a"),  # but thrice
        ("b a a", "- - a"),  # a wrong link at the onset
        ("a a - a - - -", "- a a a a - -"),  # one gap does not close it
        ("ab a a", "- ab a"),  # a link is cleared only twice over
        ("ab ac", "- abc"),
        ("a a ab ab", "- a a a"),  # weaker evidence does not widen it
    ],
)
def test_findings_become_faults(findings, expected):
    incidents, seen = IncidentTracker(), []
    for links in findings.split():
        fault = Fault(links=tuple(links), kind="loss", confidence=0.99)
        incidents.update([] if links == "-" else [fault], Checks())
        seen.append("".join(sorted(link for f in incidents.open for link in f.links)) or "-")
    assert seen == expected.split()
