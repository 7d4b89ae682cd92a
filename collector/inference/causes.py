"""Lists what may be behind bad readings, and how probable each cause is beforehand.

A cause is a link, a router whose links all fail together, or one of the `other_causes`.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from math import log

import numpy as np
from scipy import sparse

from whichlink.collector.evidence.route_matrix import entries_of, matrix_of
from whichlink.collector.inference import priors
from whichlink.collector.inference.other_causes import CauseIs, OtherCause, responders
from whichlink.collector.inference.table import Floats, Indexes, Mask, Table
from whichlink.model.network import Network


class Routers:
    """Lists the routers that have two neighbours or more, and the links of each."""

    def __init__(self, network: Network, links: Sequence[str]) -> None:
        columns: defaultdict[str, list[int]] = defaultdict(list)
        neighbours: defaultdict[str, set[str]] = defaultdict(set)
        for column, link in enumerate(links):
            hop = network.link_spellings[link][0]
            for end, other in ((hop.tail, hop.head), (hop.head, hop.tail)):
                columns[end].append(column)
                neighbours[end].add(other)
        self.names = [name for name in columns if len(neighbours[name]) > 1]
        self.links = [columns[name] for name in self.names]
        entries = [link for own in self.links for link in own]
        starts = np.cumsum([0, *map(len, self.links)])
        self.matrix = matrix_of(np.ones(len(entries)), entries, starts, len(links)).T


class Causes:
    """The matrix has a row for each cause: links, routers, and then the others.

    It has a column for each reading. An entry is how often that reading's packets meet the cause,
    which is below 1 where ECMP sends only a share of them there.
    """

    def __init__(
        self, table: Table, routers: Routers, suspected: Sequence[OtherCause] = ()
    ) -> None:
        self._routers = routers
        self._others = [*responders(table), *suspected]
        self.is_split = table.is_split
        blocks = [
            table.by_link,
            sparse.csc_array(table.by_link @ routers.matrix),
            _columns_of(self._others, len(table.sent)),
        ]
        self.matrix: sparse.csr_array = sparse.hstack(blocks, format="csc").T
        self.meets = self._with_entries(np.ones(self.matrix.nnz))
        self.reading_counts: Indexes = np.diff(self.matrix.indptr)
        self.hops: Floats = np.asarray(table.matrix.sum(axis=1))
        self.least_share = float(self.matrix.data.min(initial=1))
        self.first_router = len(table.routes.links)
        self.first_other = self.first_router + len(routers.names)
        self.link_log_prior, self.first_log_odds = priors.link_log_odds(self.first_router)
        log_factors = [
            np.zeros(self.first_router),
            np.full(len(routers.names), self.link_log_prior + log(priors.ROUTER)),
            np.log([one.prior for one in self._others]),
        ]
        self.log_priors: Floats = self.link_log_prior + np.concatenate(log_factors)

    @cached_property
    def clears(self) -> sparse.csr_array:
        """Say how far a good reading clears a cause. Under ECMP it may have gone another way."""
        shares = self.matrix.data
        is_sure = shares >= 1
        # A router's entry adds up its links' shares, so it may reach 1 though packets avoid it.
        routers = slice(*self.matrix.indptr[[self.first_router, self.first_other]])
        is_sure[routers] &= ~self.is_split[self.matrix.indices[routers]]
        return self._with_entries(np.where(is_sure, 1, np.minimum(shares, 1) / 2))

    @cached_property
    def signatures(self) -> Floats:
        """These are equal for causes that the very same readings meet equally often."""
        return np.asarray(self.matrix @ np.random.default_rng(0).random(self.matrix.shape[1]))

    def readings_of(self, cause: int) -> tuple[Indexes, Floats]:
        """Return the readings that meet a cause, and how often each does."""
        entries = slice(*self.matrix.indptr[cause : cause + 2])
        return self.matrix.indices[entries], self.matrix.data[entries]

    def design(self, causes: Sequence[int], among: Mask | None = None) -> tuple[Indexes, Floats]:
        """Return the readings that meet any of the causes, and that part of the matrix."""
        parts = [self.readings_of(cause) for cause in causes]
        if among is not None:
            parts = [(own[among[own]], shares[among[own]]) for own, shares in parts]
        rows, places = self._union(own for own, _ in parts)
        design = np.zeros((len(causes), len(rows)))
        for number, (own, shares) in enumerate(parts):
            design[number, places[own]] = shares
        return rows, design

    def meeting(self, causes: Sequence[int]) -> tuple[Indexes, sparse.csr_array]:
        """Return the same, with a sparse matrix."""
        met, shares, starts = self.entries(causes)
        rows, places = self._union([met])
        entries = shares, places[met], np.append(starts, len(met))
        return rows, sparse.csr_array(entries, (len(causes), len(rows)))

    def met_by(self, causes: Sequence[int]) -> Mask:
        """Mark the readings that meet any of the causes."""
        is_met = np.zeros(len(self.hops), bool)
        is_met[self.entries(causes)[0]] = True
        return is_met

    def entries(self, causes: Sequence[int]) -> tuple[Indexes, Floats, Indexes]:
        """Return the causes' readings one after another, their shares, and each cause's start."""
        places, starts = entries_of(self.matrix.indptr, np.array(causes, np.intp))
        return self.matrix.indices[places].astype(np.intp), self.matrix.data[places], starts

    def router(self, cause: int) -> str | None:
        is_router = self.first_router <= cause < self.first_other
        return self._routers.names[cause - self.first_router] if is_router else None

    def other(self, cause: int) -> OtherCause | None:
        return self._others[cause - self.first_other] if cause >= self.first_other else None

    def is_a(self, kind: CauseIs, cause: int) -> bool:
        other = self.other(cause)
        return other is not None and other.kind is kind

    def all_of(self, kind: CauseIs) -> list[int]:
        numbered = enumerate(self._others, self.first_other)
        return [cause for cause, other in numbered if other.kind is kind]

    def links(self, cause: int) -> list[int]:
        """Return the measured links that are bad if this cause is true."""
        if cause < self.first_router:
            return [cause]
        if other := self.other(cause):
            return list(other.links)
        own = self._routers.links[cause - self.first_router]
        return [link for link in own if len(self.readings_of(link)[0])]

    def _union(self, parts: Iterable[Indexes]) -> tuple[Indexes, Indexes]:
        """Return the readings that are in any of the parts, and the place of each among them."""
        is_met, places = np.zeros(len(self.hops), bool), np.empty(len(self.hops), np.intp)
        for own in parts:
            is_met[own] = True
        rows = np.flatnonzero(is_met)
        places[rows] = np.arange(len(rows))
        return rows, places

    def _with_entries(self, entries: Floats) -> sparse.csr_array:
        matrix = self.matrix
        return sparse.csr_array((entries, matrix.indices, matrix.indptr), matrix.shape)


def _columns_of(causes: Sequence[OtherCause], height: int) -> sparse.csc_array:
    """Return a matrix that has in each cause's column its shares, at its rows."""
    rows = [row for cause in causes for row in cause.rows]
    shares = [share for cause in causes for share in cause.shares or [1.0] * len(cause.rows)]
    starts = np.cumsum([0, *(len(cause.rows) for cause in causes)])
    return matrix_of(np.array(shares, float), rows, starts, height).T
