"""What may be behind bad readings, and how unlikely each is taken to be beforehand.

Beside links there are routers, whose links all fail together; responders, which answer probes
badly but forward well; and for each reading a cause of its own, which stands for "no link".
"""

from collections import defaultdict
from collections.abc import Sequence
from math import log

import numpy as np
from scipy import sparse

from whichlink.collector.inference.table import Floats, Mask, Table
from whichlink.model.network import Network

_COST_OF_A_SIZE = 3.0  # for the freedom to fit it
_ROUTER_AS_LINKS = 2.5  # dearer than two links, or than both directions of one
_RESPONDER_SURCHARGE, _UNEXPLAINED_SURCHARGE = 4.5, 7.0


class Routers:
    """Those with two neighbours or more, and their links."""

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
        self.matrix = sparse.csc_array(
            (np.ones(len(entries)), entries, starts), (len(links), len(self.names))
        )


class Causes:
    """The columns are links, routers, responders and readings, in that order."""

    def __init__(self, table: Table, routers: Routers) -> None:
        self._routers, rows = routers, len(table.readings)
        answered = {row: r.responder for row, r in enumerate(table.readings) if r.responder}
        self._responders = {name: n for n, name in enumerate(dict.fromkeys(answered.values()))}
        places = list(answered), [self._responders[name] for name in answered.values()]
        blocks = [
            table.by_link,
            sparse.csc_array(table.by_link @ routers.matrix),
            sparse.csc_array((np.ones(len(answered)), places), (rows, len(self._responders))),
            sparse.eye_array(rows, format="csc"),
        ]
        self.matrix: sparse.csc_array = sparse.hstack(blocks, format="csc")
        self.by_row: sparse.csr_array = self.matrix.tocsr()
        self.is_split: Mask = table.is_split
        widths = [block.shape[1] for block in blocks]
        self._first_router, self.first_excuse = widths[0], widths[0] + widths[1]
        self.routers = range(self._first_router, self.first_excuse)
        link = log(max(2, widths[0])) + _COST_OF_A_SIZE
        costs = link, link * _ROUTER_AS_LINKS, link + _RESPONDER_SURCHARGE
        self.costs: Floats = np.repeat([*costs, link + _UNEXPLAINED_SURCHARGE], widths)

    def matrices(
        self, is_clean: Mask, is_silence: bool
    ) -> tuple[sparse.csc_array, sparse.csr_array]:
        """A clean reading says nothing of a link that only some of its packets should cross.

        But such a link is enough to silence one: all packets may be hashed to it, or cross it on
        their way back.
        """
        if not self.is_split.any():
            return self.matrix, self.by_row
        is_mute = is_clean & self.is_split
        matrix, end = self.matrix.copy(), self.matrix.indptr[self._first_router]
        is_dropped = is_mute[matrix.indices]
        is_dropped[:end] &= matrix.data[:end] < 1
        if is_silence:
            matrix.data = np.maximum(matrix.data, 1)
        matrix.data[is_dropped] = 0
        matrix.eliminate_zeros()
        return matrix, matrix.tocsr()

    def costs_of_silence(self) -> Floats:
        """A router that answers nobody and is not seen to forward is taken to be dead."""
        costs = self.costs.copy()
        costs[self.first_excuse : self.first_excuse + len(self._responders)] = np.inf
        return costs

    def router(self, cause: int) -> str | None:
        return self._routers.names[cause - self._first_router] if cause in self.routers else None

    def responder(self, cause: int) -> str | None:
        number = cause - self.first_excuse
        return list(self._responders)[number] if 0 <= number < len(self._responders) else None

    def links(self, cause: int) -> list[int]:
        """Those that are bad if this is the cause."""
        if cause < self._first_router:
            return [cause]
        return self._routers.links[cause - self._first_router] if self.router(cause) else []
