"""What a judge hands on to the next plan's, or to the next run's."""

import hashlib
from dataclasses import dataclass, field

from whichlink.collector.incidents.tracker import IncidentTracker
from whichlink.collector.profiles import Profile
from whichlink.model.plan import Measurement


@dataclass
class Memory:
    baselines_ms: dict[str, float] = field(default_factory=dict)  # by signature
    incidents: IncidentTracker = field(default_factory=IncidentTracker)


def signature(measurement: Measurement, profile: Profile) -> str:
    """The same for what is the same measurement, whatever a plan calls it."""
    facts = measurement.links, measurement.monitors, measurement.flow, measurement.shares
    return hashlib.blake2b(
        repr((facts, profile.size, profile.dscp)).encode(), digest_size=10
    ).hexdigest()
