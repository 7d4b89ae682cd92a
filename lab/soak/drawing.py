"""Draws a network, a method and a few events from a seed. Times are in intervals of 1 s."""

import random
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import combinations
from math import ceil

from whichlink.lab.events.places import routers_without_monitors
from whichlink.lab.scenarios.case import Case, case_of
from whichlink.lab.scenarios.file import SCENARIO_FORMAT, ScenarioFile
from whichlink.lab.soak.backbones import DISCOVERY, Keys, Links, draw_backbone
from whichlink.lab.soak.middleboxes import draw_middleboxes

MODES = "passive", "ttl", "end-to-end", "source-routed", DISCOVERY

_AFTERMATH_S = 11  # from the last change to the end
_FAULT_CHANCE = 0.9  # that the first event is a fault
_BACKBONE_CHANCE = 0.4
_FIRST_BACKBONE_SEED = 5_000_000  # so that the lower ones, which tests name, stay as they are
_FIRST_MIDDLEBOX_SEED = 6_000_000
_PACKETS_PER_S = 60  # from each edge to each other one, under taps


@dataclass(frozen=True)
class Draft:
    """This is a scenario without its answer, which follows from the rest."""

    seed: int
    mode: str
    links: Links
    events: tuple[Keys, ...] = ()
    features: Keys = field(default_factory=dict)  # further keys of the scenario
    is_ecmp: bool = False
    traffic: tuple[Keys, ...] = ()  # beside the usual datagrams

    def keys(self, answer: Keys) -> Keys:
        """Return it as a scenario file has it."""
        names = sorted({end for link in self.links for end in link[:2]})
        keys: Keys = {"format": SCENARIO_FORMAT, "title": f"Seed {self.seed} of the soak test"}
        if self.mode == DISCOVERY:
            keys |= {"method": "end-to-end", "discover": True}
        else:
            keys["method"] = self.mode
        keys["network"] = {
            "nodes": {name: {"edge": True} if name[0] == "e" else {} for name in names},
            "links": [{"ends": [a, b], "weight": weight} for a, b, weight in self.links],
        }
        if self.is_ecmp:
            keys["network"]["ecmp"] = True
        keys |= self.features
        last_change = max(map(_last_change, (*self.events, *self.traffic)), default=0)
        keys["duration"] = f"{ceil(last_change) + _AFTERMATH_S}s"
        if self.mode == "passive":
            keys["traffic"] = [{"kind": "udp", "rate": _PACKETS_PER_S}]
            keys["traffic"] += self.traffic
        return keys | {"events": list(self.events)} | answer

    def case(self, answer: Keys | None = None) -> Case:
        keys = self.keys(answer or {"expect": [{"healthy": "all"}]})
        return case_of(ScenarioFile.model_validate(keys), self.seed)


def _last_change(event: Keys) -> float:
    return sum(float(event.get(key, "0").removesuffix("s")) for key in ("at", "for", "until"))


def draw(seed: int) -> Draft:
    rng = random.Random(f"soak {seed}")
    draft = Draft(seed, rng.choice(MODES), _links(rng))
    if seed >= _FIRST_BACKBONE_SEED and rng.random() < _BACKBONE_CHANCE:
        backbone = draw_backbone(rng, draft.links)
        draft = replace(draft, **backbone._asdict())
    if seed >= _FIRST_MIDDLEBOX_SEED and draft.mode == "passive" and not draft.features:
        draft = replace(draft, **draw_middleboxes(rng, draft.case().plan)._asdict())
    events = _Events(rng, draft)
    first = events.fault() if rng.random() < _FAULT_CHANCE else events.any()
    others = [events.any() for _ in range(rng.randint(1, 2))]
    drawn = [event for group in (first, *others) for event in group]
    return replace(draft, events=(*draft.events, *drawn))


def _links(rng: random.Random) -> Links:
    routers = [f"r{number}" for number in range(1, rng.randint(2, 5) + 1)]
    pairs = [(rng.choice(routers[:place]), routers[place]) for place in range(1, len(routers))]
    spare = [pair for pair in combinations(routers, 2) if pair not in pairs]
    pairs += rng.sample(spare, min(len(spare), rng.randint(0, 2)))
    # Each weight has a bit of its own, so that no two routes are equally short.
    bits = rng.sample(range(len(pairs)), len(pairs))
    links = [(a, b, 100 + 2**bit) for (a, b), bit in zip(pairs, bits, strict=True)]
    rng.shuffle(routers)
    for number in range(rng.randint(3, 4)):
        links.append((f"e{number + 1}", routers[number % len(routers)], 1))
    return tuple(links)


class _Events:
    """Each kind gives the events that make it up, or none if the network has no place for it."""

    def __init__(self, rng: random.Random, draft: Draft) -> None:
        self._rng = rng
        self._draft = draft
        case = draft.case()
        self._plan = plan = case.plan
        self._links = sorted({plan.network.hops_named(k)[0].link for k in plan.measured_links})
        queues = (one["link"] for one in draft.events if one["kind"] == "bottleneck")
        taken = {plan.network.hops_named(link)[0].link for link in queues}
        self._links = [link for link in self._links if link not in taken]
        self._routers = [name for name in plan.network.nodes if name[0] == "r"]
        self._bare_routers = [name for name in routers_without_monitors(plan) if name[0] == "r"]
        self._agents = [monitor.name for monitor in plan.monitors]
        self._kinds: list[Callable[[], list[Keys]]] = [
            self.fault,
            self._drain,
            self._policer,
            self._agent_away,
            self._collector_away,
            self._clock_step,
            self._full_disk,
        ]
        if draft.mode == DISCOVERY:
            self._kinds += self._agent_replaced, self._agent_revoked, self._agent_started
        else:
            self._kinds += self._rename, self._plan_renamed
        if plan.traits.sends_probes and not plan.traits.chooses_route:
            self._kinds.append(self._hidden_hop)
        if case.file.routers.needs_guest:  # a real lab could not play these
            on_routers = self._policer, self._hidden_hop, self._agent_started
            self._kinds = [kind for kind in self._kinds if kind not in on_routers]

    def any(self) -> list[Keys]:
        """Each kind comes at most once."""
        while True:
            kind = self._kinds.pop(self._rng.randrange(len(self._kinds)))
            if events := kind():
                return events

    def fault(self) -> list[Keys]:
        if not self._links:
            return []
        rng = self._rng
        link = self._links.pop(rng.randrange(len(self._links)))
        hop = rng.choice(self._plan.network.link_hops[link])
        effect = rng.choice(
            [
                {"kind": "loss", "share": f"{rng.randint(10, 40)}%"},
                {"kind": "delay", "by": f"{rng.randint(20, 50)}ms"},
                {"kind": "down"},
            ]
        )
        effect = self._special_effect(link) or effect
        return [self._times((1, 6), (22, 28)) | effect | {"link": hop.name}]

    def _special_effect(self, link: str) -> Keys | None:
        """Return a fault that only this kind of network can have, if it is to have one."""
        features = self._draft.features
        routers = features.get("routers", {})
        if link in routers.get("bonds", ()):
            return {"kind": "member-loss"}
        if features.get("dual_stack") and self._rng.random() < 0.5:
            family = self._rng.choice(("ipv4", "ipv6"))
            return {"kind": "loss", "family": family, "share": f"{self._rng.randint(10, 40)}%"}
        is_shaped = any(event.get("link") == link for event in self._draft.events)
        if routers.get("netem") and not is_shaped and self._rng.random() < 0.3:
            return {"kind": "netem", "loss": f"{self._rng.randint(20, 40)}%", "burst": 4}
        return None

    def _times(self, start: tuple[int, int], length: tuple[int, int] | None = None) -> Keys:
        times = {"at": f"{self._rng.uniform(*start):.1f}s"}
        return times | {"for": f"{self._rng.uniform(*length):.1f}s"} if length else times

    def _passing(self, kind: str, **keys: object) -> list[Keys]:
        return [self._times((0, 24), (1, 8)) | {"kind": kind} | keys]

    def _lasting(self, kind: str, **keys: object) -> list[Keys]:
        return [self._times((0, 24)) | {"kind": kind} | keys]

    def _drain(self) -> list[Keys]:
        inner = [name for name in self._plan.network.link_hops if "e" not in name]
        return self._passing("drain", link=self._rng.choice(inner))

    def _policer(self) -> list[Keys]:
        rate = self._rng.choice((10, 20, 50))
        return self._passing("policer", node=self._rng.choice(self._routers), rate=rate)

    def _hidden_hop(self) -> list[Keys]:
        return self._passing("hidden-hop", node=self._rng.choice(self._routers))

    def _agent_away(self) -> list[Keys]:
        kind = self._rng.choice(("agent-killed", "agent-stalled"))
        return self._passing(kind, agent=self._rng.choice(self._agents))

    def _collector_away(self) -> list[Keys]:
        return self._passing(self._rng.choice(("collector-killed", "partition")))

    def _full_disk(self) -> list[Keys]:
        return self._passing("disk-full")

    def _clock_step(self) -> list[Keys]:
        rng = self._rng
        keys: Keys = {"by": f"{rng.choice((0.3, 2, 45, 7200))}s", "back": rng.random() < 0.5}
        if rng.random() < 0.5:
            keys["agent"] = rng.choice(self._agents)
        (event,) = rng.choice((self._passing, self._lasting))("clock-step", **keys)
        if rng.random() < 0.25:  # it was wrong from the start, and is corrected
            event = {"until": event["at"], "kind": "clock-step"} | keys
        return [event]

    def _rename(self) -> list[Keys]:
        if not self._bare_routers:
            return []
        return self._lasting("rename", node=self._rng.choice(self._bare_routers), to="renamed")

    def _plan_renamed(self) -> list[Keys]:
        (restart,) = self._passing("collector-killed")
        return [restart, {"at": restart["at"], "kind": "plan-renamed", "to": "other"}]

    def _agent_replaced(self) -> list[Keys]:
        return self._lasting("agent-replaced", agent=self._rng.choice(self._agents), by="newcomer")

    def _agent_revoked(self) -> list[Keys]:
        return self._lasting("agent-revoked", agent=self._rng.choice(self._agents))

    def _agent_started(self) -> list[Keys]:
        return self._lasting("agent-started", node=self._rng.choice(self._bare_routers))
