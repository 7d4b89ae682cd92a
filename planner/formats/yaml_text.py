"""YAML in which every scalar stays text, and every value knows its line.

A YAML loader would turn nodes named ``NO``, ``007`` or ``1.10`` into other things and let a
repeated key overwrite the first. Here the schema alone decides what is a number.
"""

from typing import Any

import yaml

from whichlink.model.errors import InputError
from whichlink.model.schema import Place

_MAX_DEPTH = 32
_MAX_ALIASED_VALUES = 1_000_000
_MERGE_KEY = "<<"
_Loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


class Document:
    def __init__(self, text: str, filename: str) -> None:
        self._filename = filename
        try:
            self._check_size(text)
            self._root: yaml.Node | None = yaml.compose(text, Loader=_Loader)
        except yaml.MarkedYAMLError as error:
            cause = ", ".join(filter(None, (error.context, error.problem)))
            raise self._error(error.problem_mark, f"not valid YAML: {cause}") from None
        except yaml.YAMLError as error:
            raise InputError(f"{filename}: not valid YAML: {str(error).splitlines()[0]}") from None
        self.data = self._value(self._root) if self._root else None

    def line_of(self, place: Place) -> int:
        """The line of the value at `place`, or of the nearest one around it that exists."""
        node = self._root
        line = 0
        for step in place:
            children: dict[object, tuple[yaml.Node, yaml.Node]] = {}
            if isinstance(node, yaml.MappingNode):
                children = {key.value: (key, value) for key, value in node.value}
            elif isinstance(node, yaml.SequenceNode):
                children = {index: (item, item) for index, item in enumerate(node.value)}
            if step not in children:
                break
            start, node = children[step]
            line = start.start_mark.line
        return line + 1

    def _check_size(self, text: str) -> None:
        """Refuse what would overflow the stack or the memory, before anything is built."""
        open_collections: list[tuple[str | None, int]] = []
        anchored_sizes: dict[str | None, int] = {}
        aliased = 0
        for written, event in enumerate(yaml.parse(text, Loader=_Loader)):
            if isinstance(event, yaml.CollectionStartEvent):
                open_collections.append((event.anchor, written + aliased))
                anchored_sizes[event.anchor] = _MAX_ALIASED_VALUES + 1  # it would hold itself
                if len(open_collections) > _MAX_DEPTH:
                    raise self._error(event.start_mark, f"nested over {_MAX_DEPTH} levels deep")
            elif isinstance(event, yaml.CollectionEndEvent):
                anchor, start = open_collections.pop()
                anchored_sizes[anchor] = written + aliased - start
            elif isinstance(event, yaml.AliasEvent):
                aliased += anchored_sizes.get(event.anchor, 1)
                if aliased > _MAX_ALIASED_VALUES:
                    raise self._error(
                        event.start_mark, f"aliases expand to over {_MAX_ALIASED_VALUES:,} values"
                    )

    def _value(self, node: yaml.Node, is_item: bool = False, depth: int = 0) -> Any:
        if depth > _MAX_DEPTH:
            raise self._error(node.start_mark, f"aliases nest over {_MAX_DEPTH} levels deep")
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, depth + 1)
        if isinstance(node, yaml.SequenceNode):
            return [self._value(item, True, depth + 1) for item in node.value]
        assert isinstance(node, yaml.ScalarNode)
        # In a list, `null` can only be a node's name.
        is_null = node.value in ("", "~", "null") and not node.style and not is_item
        return None if is_null else node.value

    def _mapping(self, node: yaml.MappingNode, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key, value_node in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise self._error(key.start_mark, "a key must be text; put it in quotes")
            if key.value in own:
                raise self._error(key.start_mark, f"the key {key.value!r} is repeated")
            value = self._value(value_node, depth=depth)
            if key.value == _MERGE_KEY and not key.style:
                for defaults in value if isinstance(value, list) else [value]:
                    if not isinstance(defaults, dict):
                        raise self._error(key.start_mark, f"'{_MERGE_KEY}' takes mappings")
                    merged = defaults | merged
            else:
                own[key.value] = value
        return merged | own

    def _error(self, mark: Any, problem: str) -> InputError:
        return InputError(f"{self._filename}:{mark.line + 1}: {problem}")
