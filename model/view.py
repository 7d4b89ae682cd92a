"""A view is the part of a network's traffic that has one IP version and is in one VRF."""

from typing import Annotated, Literal

from pydantic import Field

from whichlink.model.schema import Record

DEFAULT_VRF = "default"
MOST_VRFS = 16
VRF_NAME = r"^[A-Za-z0-9_][A-Za-z0-9_.-]{0,14}$"  # as Linux allows for a device

Family = Literal[4, 6]
VrfName = Annotated[str, Field(pattern=VRF_NAME)]


class View(Record):
    """A key that is left out stands for any value."""

    family: Family | None = None
    vrf: VrfName | None = None

    @property
    def description(self) -> str:
        """
        >>> View(family=6, vrf="red").description
        'IPv6 in the VRF red'
        """
        family = f"IPv{self.family}" if self.family else ""
        if not self.vrf:
            return family
        vrf = "the default VRF" if self.vrf == DEFAULT_VRF else f"the VRF {self.vrf}"
        return f"{family} in {vrf}" if family else vrf

    @property
    def other_vrf(self) -> str | None:
        return None if self.vrf == DEFAULT_VRF else self.vrf

    @property
    def prefix(self) -> str:
        """This sets its measurements' names apart from the plan's own, which need none."""
        vrf = f"vrf={self.other_vrf}/" if self.other_vrf else ""
        return vrf + ("ipv6/" if self.family == 6 else "")


def covers(wider: View | None, view: View | None) -> bool:
    """Say whether all traffic of a view belongs to the wider one. None stands for all traffic."""
    if wider is None or view is None:
        return True
    return wider.family in (None, view.family) and wider.vrf in (None, view.vrf)
