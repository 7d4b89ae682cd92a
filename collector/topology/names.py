"""Translates between the names of nodes and links, which may change, and their ids."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Names:
    """Without any entries, each name is its own id."""

    ids: Mapping[str, str] = field(default_factory=dict)  # by the names in the present network
    names: Mapping[str, str] = field(default_factory=dict)  # by id; the last one, if it is gone
    former: Mapping[str, str] = field(default_factory=dict)  # the ids of earlier names

    def id_of(self, name: str) -> str:
        return self.ids.get(name, name)

    def name_of(self, id: str) -> str:
        return self.names.get(id, id)

    def is_present(self, id: str) -> bool:
        return self.ids.get(self.name_of(id)) == id

    def current(self, name: str) -> str:
        """Return the name of what once went by this one, unless something else does now."""
        id = self.former.get(name)
        if name in self.ids or id is None or not self.is_present(id):
            return name
        return self.names[id]
