"""A service profile makes probes look like some traffic, and gives them thresholds of their own."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from whichlink.model.errors import InputError, unknown
from whichlink.model.plan import Plan
from whichlink.model.quantities import parse_milliseconds, parse_share
from whichlink.model.task import MAX_PROBE_BYTES
from whichlink.model.view import DEFAULT_VRF, VRF_NAME, Family, View

ANY_VIEW = View()

_KEYS = ("loss", "delay", "size", "rate", "dscp", "family", "vrf")
_LINK_KEYS = ("loss", "delay", "max-delay")
_FAMILIES = {"ipv4": 4, "ipv6": 6, "4": 4, "6": 6}
_PROBES_PER_INTERVAL = 100
_MAX_RATE = 100_000
_DSCP_NAMES = (
    {"be": 0, "ef": 46}
    | {f"cs{n}": 8 * n for n in range(8)}
    | {f"af{n}{drop}": 8 * n + 2 * drop for n in range(1, 5) for drop in range(1, 4)}
)


@dataclass(frozen=True)
class Limits:
    """These thresholds apply in place of the general ones, where they are given."""

    loss: float | None = None
    delay_ms: float | None = None  # above the baseline
    max_delay_ms: float | None = None  # a link's own round trip, whatever its baseline

    def over(self, other: "Limits") -> "Limits":
        """Return these, with the other's where these have none."""
        return Limits(
            self.loss or other.loss,
            self.delay_ms or other.delay_ms,
            self.max_delay_ms or other.max_delay_ms,
        )

    def updated(self, key: str, text: str) -> Self:
        if key == "loss":
            if not 0 < (loss := parse_share(text)) < 1:
                raise InputError("loss must be above 0% and below 100%")
            return replace(self, loss=loss)
        if not (delay_ms := parse_milliseconds(text)):
            raise InputError(f"{key} must be above 0ms")
        if key == "max-delay":
            return replace(self, max_delay_ms=delay_ms)
        return replace(self, delay_ms=delay_ms)


@dataclass(frozen=True)
class Profile:
    name: str = "default"
    size: int = 0  # of the IP packet; 0 is the least
    rate: float | None = None  # probes a second, for each measurement
    dscp: int = 0
    limits: Limits = Limits()
    views: tuple[View, ...] = (ANY_VIEW,)  # several once profiles are judged together

    @property
    def is_default(self) -> bool:
        return self.name == Profile.name

    @property
    def label(self) -> str | None:
        """This is its name in a verdict, which does not mention the default one."""
        return None if self.is_default else self.name

    def views_in(self, plan: Plan) -> tuple[View, ...]:
        """Return none if the plan's own addresses are all that is probed."""
        network = plan.network
        has_vrfs = any(view.other_vrf for view in self.views)
        if (
            plan.is_traced
            or not plan.traits.sends_probes
            or not (has_vrfs or network.is_dual_stack)
        ):
            return ()
        pairs = [
            (family, view.vrf or DEFAULT_VRF)
            for view in self.views
            for family in families_of(plan, view.other_vrf)
            if view.family in (None, family)
        ]
        has_families = network.is_dual_stack or len({family for family, _ in pairs}) > 1
        views = (
            View(family=family if has_families else None, vrf=vrf if has_vrfs else None)
            for family, vrf in pairs
        )
        return tuple(dict.fromkeys(views))

    def rate_at(self, interval_s: float) -> float:
        return self.rate or _PROBES_PER_INTERVAL / interval_s


def families_of(plan: Plan, vrf: str | None) -> tuple[Family, ...]:
    """A plan of source routes holds for just one IP version."""
    own = {"ipv4": (4,), "srv6": (6,)}.get(plan.options.get("source_route", ""), (4, 6))
    return tuple(family for family in plan.network.families_in(vrf) if family in own)


def judged_together(profiles: Sequence[Profile]) -> tuple[Profile, ...]:
    """Make one of those that differ only in IP version and VRF, so that a fault is one incident.

    >>> [one.name for one in judged_together([parse_profile(f"{v}:vrf={v}") for v in "ab"])]
    ['a+b']
    """
    groups: list[list[Profile]] = []
    for profile in profiles:
        for group in groups:
            is_alike = replace(group[0], name=profile.name, views=profile.views) == profile
            if is_alike and all(one.views != profile.views for one in group):
                group.append(profile)
                break
        else:
            groups.append([profile])
    return tuple(map(_as_one, groups))


def _as_one(group: Sequence[Profile]) -> Profile:
    is_default = any(one.is_default for one in group)
    name = Profile.name if is_default else "+".join(one.name for one in group)
    return replace(group[0], name=name, views=tuple(view for one in group for view in one.views))


PRESETS = {
    "default": Profile(),
    "voice": Profile("voice", 200, 50, 46, Limits(0.002, 5.0)),  # G.711 in 20 ms packets
    "video": Profile("video", 1200, 100, 34, Limits(0.0005, 10.0)),  # about 1 Mbit/s
}


def parse_profile(text: str) -> Profile:
    """
    >>> gold = parse_profile("gold:size=400,dscp=af21,loss=1%")
    >>> gold.size, gold.dscp, gold.limits.loss
    (400, 18, 0.01)
    """
    name, _, keys = text.partition(":")
    try:
        if not re.fullmatch(r"[A-Za-z0-9_-]{1,32}", name):
            raise InputError("a name has up to 32 letters, digits, '_' and '-'")
        if not keys and name not in PRESETS:
            raise InputError(f"{unknown('preset', name, PRESETS)} Or give keys: {name}:size=200")
        profile = PRESETS.get(name, Profile(name))
        for key, value in _pairs(keys, _KEYS):
            if key == "size":
                profile = replace(profile, size=int(_number(key, value, 0, MAX_PROBE_BYTES)))
            elif key == "rate":
                profile = replace(profile, rate=_number(key, value, 0.001, _MAX_RATE))
            elif key == "dscp":
                profile = replace(profile, dscp=parse_dscp(value))
            elif key in ("family", "vrf"):
                profile = replace(profile, views=(_narrowed(profile.views[0], key, value),))
            else:
                profile = replace(profile, limits=profile.limits.updated(key, value))
    except InputError as error:
        raise InputError(f"--profile {text!r}: {error}") from None
    return profile


def parse_dscp(text: str) -> int:
    return int(_number("dscp", str(_DSCP_NAMES.get(text.lower(), text)), 0, 63))


def parse_link_limits(text: str) -> tuple[str, Limits]:
    """
    >>> parse_link_limits("a--b:loss=1%,delay=30ms")
    ('a--b', Limits(loss=0.01, delay_ms=30.0, max_delay_ms=None))
    """
    link, _, keys = text.rpartition(":")
    limits = Limits()
    try:
        if not link or not keys:
            raise InputError("expected LINK:loss=1%,delay=20ms")
        for key, value in _pairs(keys, _LINK_KEYS):
            limits = limits.updated(key, value)
    except InputError as error:
        raise InputError(f"--link-threshold {text!r}: {error}") from None
    return link, limits


def _narrowed(view: View, key: str, text: str) -> View:
    if key == "vrf":
        if not re.fullmatch(VRF_NAME, text):
            raise InputError(f"vrf must be the name of a VRF's device, not {text!r}")
        return view.with_fields(vrf=text)
    if text.lower() not in _FAMILIES:
        raise InputError(f"family must be ipv4 or ipv6, not {text!r}")
    return view.with_fields(family=_FAMILIES[text.lower()])


def _pairs(keys: str, known: Sequence[str]) -> list[tuple[str, str]]:
    parts = (entry.partition("=") for entry in keys.split(",") if entry)
    pairs = [(key.strip(), value.strip()) for key, _, value in parts]
    for key, _ in pairs:
        if key not in known:
            raise InputError(unknown("key", key, known))
    return pairs


def _number(key: str, text: str, least: float, most: float) -> float:
    if not re.fullmatch(r"[0-9]+(\.[0-9]+)?", text) or not least <= float(text) <= most:
        raise InputError(f"{key} must be from {least:g} to {most:g}, not {text!r}")
    return float(text)
