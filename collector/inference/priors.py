"""Holds the localizer's beliefs before any reading. docs/contributing/inference.md says why."""

from collections.abc import Sequence
from math import log
from typing import NamedTuple

import numpy as np

from whichlink.collector.inference.table import Floats

# Each is the prior of a cause, as a multiple of the prior that one given link loses or delays.
DEAD_LINK = 0.1
RESPONDER = 0.01
QUEUE = 30.0  # once losses on several routes across the link have been seen to coincide
STAND_IN = 1.0  # while no other probes have cleared it
HIDDEN_LINK = 1.0
DIRECTION = 0.5
FLOW_FAULT = 0.003  # low, since routers that limit their errors could never clear a link of it
VIEW_FAULT = 0.1
MISSING_ROUTE = 3.0  # where a router has said so, and beside a dead link's
ONE_READING = 0.001
ONSET = 0.1  # loss on a route that has long been calm, as weighed against a burst
# A router is this much less probable than two given links together, so it must replace three.
ROUTER = 0.001


def link_log_odds(links: int) -> tuple[float, float]:
    """Return the log prior odds that a given link is bad, and what the first fault adds to them.

    One link of the network is expected to be bad. Beside that one, at most one link in 30 is.
    """
    return -log(max(30, links)), log(max(30, links) / max(2, links))


class Overdispersion(NamedTuple):
    """A fault may vary from path to path in several ways. Each array has an entry for each."""

    probability: Floats
    unevenness: Floats  # the variance of the factor, with mean 1, by which it differs on a path
    bursts: Floats  # the variance of a count of lost packets, divided by its mean
    flows: Floats  # how many equal flows a measurement's packets are hashed as, under ECMP
    members: Floats  # of a bundle, of which one is bad; 1 where `unevenness` stands for that too


class FaultPrior(NamedTuple):
    """A fault's size is log-normal, and its overdispersion is one of a few."""

    median: float  # as a multiple of the threshold
    spread: float  # the standard deviation of the size's logarithm
    overdispersion: Overdispersion


def _table(*rows: tuple[float, float, float, float], members: Sequence[int] = ()) -> Overdispersion:
    probability, unevenness, bursts, flows = np.array(rows).T
    return Overdispersion(
        probability, unevenness, bursts, flows, np.array(members or [1] * len(rows))
    )


_LEAST_UNEVENNESS = 0.001
BURSTY = 20  # bursts of 10 packets on average make a count vary 19 times as much

# The first row of each table is the middling one, by which a reading is shared between faults.
LOSS = FaultPrior(
    median=10,
    spread=2.0,
    overdispersion=_table(
        (0.15, 0.15, 1, 4),
        (0.30, 0.01, 1, 32),
        (0.20, 0.01, 1, 1),
        (0.20, 0.60, 1, 2),
        (0.10, 0.01, BURSTY, 8),
        (0.05, 0.60, BURSTY, 2),
    ),
)
DELAY = FaultPrior(
    median=4,
    spread=1.5,
    overdispersion=_table(
        (0.15, 0.10, 0, 4),
        (0.25, 0.005, 0, 32),
        (0.50, 0.005, 0, 1),
        (0.10, 0.50, 0, 1),
    ),
)

# Probes that take turns on many flows are all alike to a link, except that a bundle's bad member
# gets more or fewer of the flows by chance.
LOSS_OF_SPREAD_PROBES = LOSS._replace(
    overdispersion=_table(
        (0.10, _LEAST_UNEVENNESS, 1, 16),
        (0.72, _LEAST_UNEVENNESS, 1, 32),
        (0.03, _LEAST_UNEVENNESS, 1, 8),
        (0.10, _LEAST_UNEVENNESS, BURSTY, 16),
        (0.05, _LEAST_UNEVENNESS, BURSTY, 8),
        members=(4, 1, 10, 1, 10),
    )
)

# The share of all connections that a lossy or dead link hits, and how probable each share is.
# A bundle hashes each connection to one member, so its bad member takes one in so many.
CONNECTIONS_HIT = {1.0: 0.84} | {1 / n: 0.02 for n in (2, 3, 4, 6, 8, 12, 16, 32)}
ONE_CONNECTION = 0.02  # that loss on just one connection is its own, as from a firewall

# What healthy links lose, as a multiple of the threshold, and how bursty that loss is.
BACKGROUND_MEDIAN, BACKGROUND_SPREAD = 0.02, 1.5
LOSSLESS = 0.5  # the probability that they lose nothing; else no loss would speak for rare bursts
BACKGROUND_BURSTS = {1: 0.7, 4: 0.1, 20: 0.15, 60: 0.05}
