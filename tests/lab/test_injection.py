import pytest

from whichlink.lab.injection import Impairment, Injection
from whichlink.model import InputError, Network

NETWORK = Network(
    nodes=["a", "v", "x:1"],
    links=[{"ends": ends} for ends in (["a", "v"], ["a", "v"], ["x:1", "a"])],
)


@pytest.mark.parametrize(
    ("spec", "hops", "impairment"),
    [
        ("a->v:loss=0.5%", ["a->v"], Impairment(loss=0.005)),
        ("v--a#2:delay=1.5s", ["a->v#2", "v->a#2"], Impairment(delay_ms=1500)),
        ("a->x:1:down", ["a->x:1"], Impairment(loss=1)),
    ],
)
def test_specs(spec, hops, impairment):
    injection = Injection.parse(spec, NETWORK)
    assert [hop.name for hop in injection.hops] == hops
    assert Impairment().after(injection) == impairment


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("a->v", "expected LINK:loss=5%"),
        ("a-", "quote it"),
        ("a->v:jitter=1ms", "expected LINK:loss=5%"),
        ("a->v:loss=5", "expected a percentage"),
        ("a->v:loss=101%", "at most 100%"),
        ("a->v:delay=-1ms", "expected a duration"),
        ("a->w:down", "unknown link 'a->w'"),
    ],
)
def test_bad_specs(spec, message):
    with pytest.raises(InputError, match=message):
        Injection.parse(spec, NETWORK)
