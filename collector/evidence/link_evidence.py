"""Evidence about one link that does not come from a route, such as what its router says of it."""

from typing import NamedTuple

from whichlink.model.verdict import Kind


class LinkEvidence(NamedTuple):
    """It changes how probable the link's fault is beforehand, and so it can split a group.

    Finite evidence never makes a fault by itself, and never makes a link healthy. Infinite
    evidence is proof, as when the routers have stopped advertising the link.
    """

    link: str  # as the plan's `links` spell it
    kind: Kind
    log_likelihood_ratio: float  # of this observation, if the link has the fault and if it has not
    observation: str  # for a person, such as "the routers no longer advertise it"
