"""Places MTU black holes. For full-size probes alone, such a link is a dead one."""

from whichlink.collector.evidence.packed import Packed
from whichlink.collector.evidence.reading import FullSize, Reading
from whichlink.collector.inference.locator import Locator
from whichlink.model.verdict import Finding

_PROBES = 10  # an agent has lost at least so many before it reports a black hole


def black_holes(locator: Locator, tried: Packed[FullSize]) -> list[Finding]:
    holes = (one for one in tried.made().values() if one.is_black_hole)
    if not (passing := {one.measurement.id: one.largest for one in holes}):
        return []
    # A route whose own MTU is lower has not tried the sizes that are lost.
    readings = [
        Reading(one.measurement, one.links, _PROBES, _PROBES, broken=True, or_else=one.or_else)
        if one.is_black_hole
        else Reading(one.measurement, one.links, 1, 0)
        for one in tried
        if one.is_black_hole or one.largest > max(passing.values())
    ]
    faults = []
    for fault in locator.locate_alone(readings).faults:
        largest = max(passing.get(item.measurement, 0) for item in fault.accusing)
        affects = f"packets over {largest:,} bytes"
        faults.append(
            fault.with_fields(kind="loss", loss=1, largest_passing=largest, affects=affects)
        )
    return faults
