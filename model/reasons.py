"""Why a link is unknown, or why a measurement's evidence was withheld.

Codes may be added, but none is renamed or removed. docs/troubleshooting.md explains each one.
"""

from typing import Literal, NamedTuple, get_args

Reason = Literal[
    # The plan cannot give a verdict.
    "traffic_only",
    "plan_incomplete",
    # An agent cannot do its part.
    "agent_silent",
    "not_allowed",
    "send_failed",
    "unreadable_replies",
    "unreadable_probes",
    "offloading",
    "agent_overloaded",
    "mirror_silent",
    "mirror_one_way",
    "mirror_cuts_frames",
    "mirror_lossy",
    "mirror_queues",
    "mirror_duplicates",
    "agent_trouble",
    "no_report",
    "collector_busy",
    # The measurements work, but they do not settle the link's state.
    "route_changed",
    "behind_fault",
    "outage",
    "probes_refused",
    "rate_limited",
    "inconclusive",
    "replies_late",
    "no_reply",
    "selective_drops",
    "not_arriving",
    "samples_unmatched",
    "too_few_sampled",
    "route_unconfirmed",
    "no_traffic",
    "learning",
    "uncovered",
]

REASONS: tuple[Reason, ...] = get_args(Reason)
"""Where several apply to a link, the earliest is given, since it is the one to act on first."""


class Why(NamedTuple):
    """A reason with its detail, which says in whole sentences what is wrong and what to do.

    The detail holds no figure that changes each interval, because it is also a metric's label.
    """

    reason: Reason
    detail: str
