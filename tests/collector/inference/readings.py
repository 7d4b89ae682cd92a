from whichlink.collector.evidence.reading import Reading
from whichlink.model.plan import Measurement


def reading(links, lost=0, sent=1000, added_ms=0.0, broken=False):
    """Each letter of `links` is a link."""
    measurement = Measurement(id=links, route=("s", "t"), links=tuple(links), roles=(), monitors=())
    return Reading(
        measurement, tuple(links), sent, lost, broken, delay_samples=30, added_delay_ms=added_ms
    )
