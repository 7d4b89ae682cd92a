"""A service profile makes probes look like some traffic, and gives them thresholds of their own."""

import re
from dataclasses import dataclass, replace
from typing import Self

from whichlink.model.errors import InputError, unknown
from whichlink.model.quantities import parse_milliseconds, parse_share
from whichlink.model.task import MAX_PROBE_BYTES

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
    delay_ms: float | None = None

    def updated(self, key: str, text: str) -> Self:
        if key == "loss":
            if not 0 < (loss := parse_share(text)) < 1:
                raise InputError("loss must be above 0% and below 100%")
            return replace(self, loss=loss)
        if key != "delay":
            raise InputError(unknown("key", key, ("loss", "delay", "size", "rate", "dscp")))
        if not (delay_ms := parse_milliseconds(text)):
            raise InputError("delay must be above 0ms")
        return replace(self, delay_ms=delay_ms)


@dataclass(frozen=True)
class Profile:
    name: str = "default"
    size: int = 0  # of the IP packet; 0 is the least
    rate: float | None = None  # probes a second, for each measurement
    dscp: int = 0
    limits: Limits = Limits()

    @property
    def is_default(self) -> bool:
        return self.name == Profile.name

    @property
    def label(self) -> str | None:
        """This is its name in a verdict, which does not mention the default one."""
        return None if self.is_default else self.name

    def rate_at(self, interval_s: float) -> float:
        return self.rate or _PROBES_PER_INTERVAL / interval_s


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
        for key, value in _pairs(keys):
            if key == "size":
                profile = replace(profile, size=int(_number(key, value, 0, MAX_PROBE_BYTES)))
            elif key == "rate":
                profile = replace(profile, rate=_number(key, value, 0.001, _MAX_RATE))
            elif key == "dscp":
                profile = replace(profile, dscp=parse_dscp(value))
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
    ('a--b', Limits(loss=0.01, delay_ms=30.0))
    """
    link, _, keys = text.rpartition(":")
    limits = Limits()
    try:
        if not link or not keys:
            raise InputError("expected LINK:loss=1%,delay=20ms")
        for key, value in _pairs(keys):
            limits = limits.updated(key, value)
    except InputError as error:
        raise InputError(f"--link-threshold {text!r}: {error}") from None
    return link, limits


def _pairs(keys: str) -> list[tuple[str, str]]:
    parts = (entry.partition("=") for entry in keys.split(",") if entry)
    return [(key.strip(), value.strip()) for key, _, value in parts]


def _number(key: str, text: str, least: float, most: float) -> float:
    if not re.fullmatch(r"[0-9]+(\.[0-9]+)?", text) or not least <= float(text) <= most:
        raise InputError(f"{key} must be from {least:g} to {most:g}, not {text!r}")
    return float(text)
