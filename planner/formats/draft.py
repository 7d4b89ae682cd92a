"""The network while files are read into it. It remembers who said what, for error messages.

A later file adds to the earlier ones. Nodes match by name, and the nth link between two nodes
matches the nth that earlier files gave. A setting replaces the earlier one; prefixes add up.
"""

import logging
from collections import Counter, defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any

from pydantic import ValidationError

from whichlink.model.errors import InputError
from whichlink.model.network import Network
from whichlink.model.schema import first_problem
from whichlink.planner.formats.source import Origin
from whichlink.planner.formats.syntax.limits import MAX_LINKS

log = logging.getLogger(__name__)

_EXAMPLES_SHOWN = 5


@dataclass(slots=True)
class _Item:
    origin: Origin
    fields: dict[str, Any] = field(default_factory=dict)
    later_origins: dict[object, Origin] = field(default_factory=dict)
    is_typed: bool = False  # by a person, in a native file: so it is neither dropped nor doubted

    def update(self, origin: Origin, fields: dict[str, Any]) -> None:
        for key, value in fields.items():
            if value is not None:
                self.fields[key] = value
                if origin is not self.origin:
                    self.later_origins[key] = origin


class Draft:
    def __init__(self, is_quiet: bool = False) -> None:
        self._is_quiet = is_quiet
        self.ecmp: bool | None = None
        self.numbered_nodes: list[str] = []  # for a format whose files refer to nodes by number
        self._nodes: dict[str, _Item] = {}
        self._links: list[_Item] = []
        self._links_between: defaultdict[frozenset[str], list[_Item]] = defaultdict(list)
        self._paths: list[_Item] = []
        self._observed_paths: dict[tuple[str, str], _Item] = {}
        self._demands: dict[tuple[str, str], list[_Item]] = {}
        self._notes: defaultdict[str, dict[str, None]] = defaultdict(dict)
        self.next_file(is_typed=False)

    def next_file(self, is_typed: bool) -> None:
        self._is_typed = is_typed
        self._links_in_file: Counter[frozenset[str]] = Counter()
        self._arcs: list[tuple[Origin, str, str, Any, dict[str, Any]]] = []

    def end_file(self) -> None:
        """Join each arc with the first unmatched one that points the other way."""
        waiting: defaultdict[tuple[str, str], deque[int]] = defaultdict(deque)
        back_weights: dict[int, Any] = {}
        firsts = []
        for index, (_, tail, head, weight, _) in enumerate(self._arcs):
            if waiting[head, tail]:
                back_weights[waiting[head, tail].popleft()] = weight
            else:
                waiting[tail, head].append(index)
                firsts.append(index)
        for index in firsts:
            origin, tail, head, weight, fields = self._arcs[index]
            if index not in back_weights and tail != head:
                self.note("links given one way only, taken to work both ways", f"{tail}->{head}")
            given = [w for w in (weight, back_weights.get(index)) if w is not None]
            both = (given[0], given[-1]) if given else None
            self.link(origin, tail, head, **fields | {"weight": both})

    def note(self, what: str, example: str | None = None) -> None:
        """Record something dropped or assumed. Each kind is reported once."""
        examples = self._notes[what]
        if example is not None:
            examples[example] = None

    def node(self, origin: Origin, name: str, /, **fields: Any) -> None:
        node = self._nodes.setdefault(name, _Item(origin))
        node.is_typed |= self._is_typed
        if "prefixes" in node.fields and fields.get("prefixes"):
            prefixes = map(str, (*node.fields["prefixes"], *fields["prefixes"]))
            fields["prefixes"] = list(dict.fromkeys(prefixes))
        node.update(origin, fields)

    def link(self, origin: Origin, first: str, second: str, /, **fields: Any) -> None:
        if first == second:
            self.note("self-loops dropped", first)
            return
        pair = frozenset((first, second))
        parallel = self._links_between[pair]
        if self._links_in_file[pair] == len(parallel):
            if len(self._links) == MAX_LINKS:
                raise origin.error(f"more than the limit of {MAX_LINKS:,} links")
            parallel.append(_Item(origin, {"ends": (first, second)}, is_typed=self._is_typed))
            self._links.append(parallel[-1])
        link = parallel[self._links_in_file[pair]]
        self._links_in_file[pair] += 1
        if link.fields["ends"][0] != first:
            for key in ("weight", "addresses", "interfaces"):
                if isinstance(fields.get(key), tuple | list):
                    fields[key] = fields[key][::-1]
        link.update(origin, fields)

    def arc(
        self, origin: Origin, tail: str, head: str, /, weight: Any = None, **fields: Any
    ) -> None:
        """One direction of a link."""
        self._arcs.append((origin, tail, head, weight, fields))

    def path(self, origin: Origin, /, **fields: Any) -> None:
        self._paths.append(_Item(origin, fields))

    def observed_path(self, origin: Origin, route: Sequence[str]) -> None:
        path = _Item(origin, {"route": tuple(route), "one_way": True})
        if self._observed_paths.setdefault((route[0], route[-1]), path).fields != path.fields:
            self.note("routes that differ between traces, of which the first is kept", route[-1])

    def demand(self, origin: Origin, source: str, target: str, rate: Any) -> None:
        if source == target:
            self.note("demands from a node to itself dropped", source)
            return
        same_pair = self._demands.setdefault((source, target), [])
        if same_pair and same_pair[0].origin.source is not origin.source:
            same_pair.clear()
        same_pair.append(_Item(origin, {"from": source, "to": target, "rate": rate}))

    def finish(self, filenames: str) -> Network:
        """Check the whole, and log the notes."""
        if not self._links:
            raise InputError("; ".join([f"{filenames}: holds no links", *self._note_lines()]))
        routes = (path.fields["route"] for path in self._paths)
        typed_pairs = {(route[0], route[-1]) for route in routes if route}
        observed = [path for ends, path in self._observed_paths.items() if ends not in typed_pairs]
        lists = {
            "links": self._links,
            "paths": self._paths + observed,
            "demands": [demand for same_pair in self._demands.values() for demand in same_pair],
        }
        nodes = self._nodes_in_use()
        data = {key: [item.fields for item in items] for key, items in lists.items()}
        try:
            network = Network.model_validate(
                {"nodes": {name: node.fields for name, node in nodes.items()}, "ecmp": self.ecmp}
                | data
            )
        except ValidationError as error:
            (section, key, *inside), problem = first_problem(error)
            item = nodes[key] if isinstance(key, str) else lists[str(section)][key]
            origin = item.later_origins.get(inside[0] if inside else None, item.origin)
            raise origin.error(problem, tuple(inside)) from None
        for name, link in zip(network.link_hops, self._links, strict=True):
            if "weight" not in link.fields and not link.is_typed:
                self.note("links without a weight, taken as 1", name)
        for line in () if self._is_quiet else self._note_lines():
            log.warning("%s", line)
        return network

    def _nodes_in_use(self) -> dict[str, _Item]:
        linked = {end for link in self._links for end in link.fields["ends"]}
        in_demand = {end for pair in self._demands for end in pair}
        kept, doubted = {}, 0
        for name, node in self._nodes.items():
            if name not in linked and not node.is_typed and name not in in_demand:
                self.note("isolated nodes dropped", name)
                continue
            kept[name] = node
            if name not in linked:
                # In a file that adds to another, this is what a misspelt name looks like.
                near = get_close_matches(name, linked, 1) if doubted < _EXAMPLES_SHOWN else []
                doubted += 1
                hint = f" (did you mean {near[0]}?)" if near else ""
                self.note("isolated nodes, which have no link", name + hint)
        return kept

    def _note_lines(self) -> list[str]:
        lines = []
        for what, examples in self._notes.items():
            shown = [e if e.isprintable() else repr(e) for e in list(examples)[:_EXAMPLES_SHOWN]]
            more = f" and {len(examples) - len(shown):,} more" if len(examples) > len(shown) else ""
            lines.append(f"{what}: {', '.join(shown)}{more}" if shown else what)
        return lines
