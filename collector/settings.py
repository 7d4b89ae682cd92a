"""These are the settings that an operator can tune."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from math import inf
from typing import Literal, Self, get_args

from whichlink.collector.link_names import links_meant
from whichlink.collector.profiles import ANY_VIEW, Limits, Profile, families_of, judged_together
from whichlink.model.errors import InputError
from whichlink.model.plan import Plan
from whichlink.model.quantities import MIN_INTERVAL_S
from whichlink.model.view import MOST_VRFS, View

MAX_INTERVAL_S = 3600
_A_YEAR_S = 365 * 86400

LocalizerName = Literal["statistical", "boolean"]


@dataclass(frozen=True)
class Thresholds:
    loss: float
    delay_ms: float
    link_loss: Mapping[str, float] = field(default_factory=dict)
    link_delay_ms: Mapping[str, float] = field(default_factory=dict)
    link_max_delay_ms: Mapping[str, float] = field(default_factory=dict)  # absolute round trips

    def loss_on(self, link: str) -> float:
        return self.link_loss.get(link, self.loss)

    def delay_ms_on(self, link: str) -> float:
        return self.link_delay_ms.get(link, self.delay_ms)

    def loss_along(self, links: Sequence[str]) -> float:
        return _along(self.loss, self.link_loss, links)

    def delay_ms_along(self, links: Sequence[str]) -> float:
        return _along(self.delay_ms, self.link_delay_ms, links)

    @property
    def least_loss(self) -> float:
        return min((self.loss, *self.link_loss.values()))

    @property
    def least_delay_ms(self) -> float:
        return min((self.delay_ms, *self.link_delay_ms.values()))


def _along(general: float, own: Mapping[str, float], links: Sequence[str]) -> float:
    """A route has the general threshold, and also what its links are allowed beyond that."""
    if not own or not links:
        return general
    limits = [own.get(link, general) for link in links]
    return min(general, max(limits)) + sum(max(0, limit - general) for limit in limits)


@dataclass(frozen=True)
class Settings:
    interval_s: float = 10.0
    loss_threshold: float = 0.001
    delay_threshold_ms: float = 5.0  # above the baseline
    slow_ms: float = 100.0  # a target's round trip, whatever its baseline
    localizer: str = "statistical"
    accept_delay_after_s: float = 3600.0  # a steady step in delay then becomes the baseline
    link_limits: Mapping[str, Limits] = field(default_factory=dict)  # by what means the links
    profiles: tuple[Profile, ...] = (Profile(),)
    extra_probes: bool = True  # where loss is suspected
    search_s: float = inf  # of the processor, for each kind of fault; a simulation has no limit
    path_figures: bool = False  # whether a verdict has each measurement's
    shard: int | None = None  # which of a plan's shards this collector is
    tap_sampling: int | None = None  # one connection in so many; None follows the taps' CPU

    @property
    def limits_any_round_trip(self) -> bool:
        return any(one.max_delay_ms for one in self.link_limits.values())

    def __post_init__(self) -> None:
        if not MIN_INTERVAL_S <= self.interval_s <= MAX_INTERVAL_S:
            raise InputError(
                f"--interval must be from {MIN_INTERVAL_S} to 3600 seconds, not {self.interval_s:g}"
            )
        if not 0 < self.loss_threshold < 1:
            raise InputError("--loss-threshold must be above 0% and below 100%")
        if not 0 < self.delay_threshold_ms < float("inf"):
            raise InputError("--delay-threshold must be above 0ms")
        if not 0 < self.accept_delay_after_s <= _A_YEAR_S:
            raise InputError("--accept-delay-after must be above 0s, and at most 365d")
        if self.localizer not in (names := get_args(LocalizerName)):
            raise InputError(f"--localizer must be {' or '.join(names)}, not {self.localizer!r}")
        if len({profile.name for profile in self.profiles}) < len(self.profiles):
            raise InputError("--profile: two have the same name")
        if (
            len({view.other_vrf for one in self.profiles for view in one.views} - {None})
            > MOST_VRFS
        ):
            raise InputError(f"--profile: at most {MOST_VRFS} VRFs can be watched")

    def check(self, *plans: Plan) -> None:
        self.check_methods(*plans)
        for problem in self.unknown_links(*plans):
            raise InputError(problem)

    def check_methods(self, *plans: Plan) -> None:
        """Check all but the links' names. A collector outlasts links, so it only warns of those."""
        if self.profiles != Settings.profiles and not any(p.traits.sends_probes for p in plans):
            raise InputError(f"--profile shapes probes, and a {plans[0].method} plan sends none")
        if (self.tap_sampling or 1) > 1 and not any(p.traits.matches_packets for p in plans):
            raise InputError("--tap-sampling needs a passive plan; a flows plan has its own rates")
        for plan in plans:
            self.check_shard(len(plan.shards or ()))
        self.check_views([plan for plan in plans if plan.traits.sends_probes])

    def check_views(self, plans: Sequence[Plan]) -> None:
        """Under discovery there are no plans."""
        for profile in (one for one in self.profiles if one.views != (ANY_VIEW,)):
            (view,) = profile.views
            if not plans or any(plan.is_traced for plan in plans):
                raise InputError(f"--profile {profile.name}: 'family' and 'vrf' need a plan")
            if self.localizer == "boolean":
                raise InputError("--localizer boolean goes with no profile's 'family' or 'vrf'")
            if view.family and any(view.family not in families_of(p, view.vrf) for p in plans):
                raise InputError(
                    f"--profile {profile.name}: the plan cannot probe {view.description}. Give "
                    "its nodes such addresses in the network file, and plan again"
                )

    def unknown_links(self, *plans: Plan) -> Iterator[str]:
        for text in sorted(self.link_limits):
            problems = [_problem_with(text, plan) for plan in plans]
            if all(problems):
                yield f"--link-threshold: {problems[0]}"

    def without_links_of(self, others: Sequence[Plan], plan: Plan) -> Self:
        """Return the settings for one of several plans, without those that are only for others."""
        limits = {
            text: own
            for text, own in self.link_limits.items()
            if not _problem_with(text, plan) or all(_problem_with(text, one) for one in others)
        }
        return replace(self, link_limits=limits)

    def renamed(self, current: Callable[[str], str]) -> Self:
        """Return the settings with the names that their links go by now."""
        limits = {current(name): own for name, own in self.link_limits.items()}
        return replace(self, link_limits=limits)

    def check_shard(self, count: int) -> None:
        if self.shard is not None and not count:
            raise InputError("--shard needs a plan made with --shards, or --discover and --shards")
        if self.shard is not None and self.shard >= count:
            raise InputError(f"--shard must be from 0 to {count - 1}, not {self.shard}")

    def profiles_for(self, plan: Plan) -> tuple[Profile, ...]:
        return judged_together(self.profiles) if plan.traits.sends_probes else Settings.profiles

    def caveats(self, plan: Plan) -> tuple[str, ...]:
        """Say what traffic these settings leave unwatched."""
        found = []
        if all(profile.dscp for profile in self.profiles_for(plan)):
            found.append(
                "No profile watches best-effort traffic (DSCP 0), so that may suffer while all "
                "links are healthy. Add --profile default to watch it."
            )
        if plan.traits.sends_probes and plan.network.is_dual_stack and self.localizer == "boolean":
            found.append("With --localizer boolean, IPv6 is not probed.")
        for profile in self.profiles if plan.traits.sends_probes else ():
            for view in (one for one in profile.views if one.family):
                if view.family not in families_of(plan, view.vrf):
                    found.append(
                        f"The plan has no addresses for {view.description} any more, so the "
                        f"profile {profile.name} does not watch that."
                    )
        return tuple(found)

    def views_of(self, profile: Profile, plan: Plan) -> tuple[View, ...]:
        """The papers' own rules take a link to be good or bad for all traffic alike."""
        return () if self.localizer == "boolean" else profile.views_in(plan)

    def thresholds(self, plan: Plan, profile: Profile) -> Thresholds:
        """A link's own thresholds go before the profile's, and those before the general ones.

        Of its own, those by its name go first, and then the last that are given.
        """
        own: dict[str, Limits] = {}
        for text in sorted(self.link_limits, key=plan.network.link_spellings.__contains__):
            with suppress(InputError):  # `unknown_links` tells of it
                for name in links_meant(plan.network, text):
                    for link in plan.links_named(name):
                        own[link] = self.link_limits[text].over(own.get(link, Limits()))
        return Thresholds(
            profile.limits.loss or self.loss_threshold,
            profile.limits.delay_ms or self.delay_threshold_ms,
            {link: limits.loss for link, limits in own.items() if limits.loss},
            {link: limits.delay_ms for link, limits in own.items() if limits.delay_ms},
            {link: limits.max_delay_ms for link, limits in own.items() if limits.max_delay_ms},
        )


def _problem_with(text: str, plan: Plan) -> str | None:
    try:
        links_meant(plan.network, text)
    except InputError as error:
        return str(error)
    return None
