"""The vocabulary of things that happen in a network, for the lab and the simulator alike."""

from typing import Annotated

from pydantic import SerializeAsAny

from whichlink.lab.events.base import Event, by_kind
from whichlink.lab.events.faults import FAULT_KINDS
from whichlink.lab.events.traffic import TRAFFIC_KINDS

AnyFault = Annotated[SerializeAsAny[Event], by_kind(FAULT_KINDS)]
AnyTraffic = Annotated[SerializeAsAny[Event], by_kind(TRAFFIC_KINDS)]
AnyEvent = Annotated[SerializeAsAny[Event], by_kind(FAULT_KINDS | TRAFFIC_KINDS)]
