"""XML without entities or namespaces, in which every element knows its line."""

from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from whichlink.model.errors import InputError
from whichlink.planner.formats.syntax.limits import MAX_DEPTH, TOO_DEEP

_LINE = "#line"  # no real attribute can have this name


def load(text: str, filename: str) -> Element:
    parser, tree, depth = expat.ParserCreate(), TreeBuilder(), 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        if (depth := depth + 1) > MAX_DEPTH:
            raise InputError(f"{filename}:{parser.CurrentLineNumber}: {TOO_DEEP}")
        tree.start(tag.rpartition(":")[2], attributes | {_LINE: str(parser.CurrentLineNumber)})

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        tree.end(tag.rpartition(":")[2])

    def refuse_declaration(name: str, *_: object) -> None:
        raise InputError(
            f"{filename}:{parser.CurrentLineNumber}: declares {name!r}; entities and attribute "
            "defaults are refused, since they can expand without bound or read other files"
        )

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = tree.data
    parser.EntityDeclHandler = parser.AttlistDeclHandler = refuse_declaration
    try:
        # The declaration must come first, so blank lines before it move behind it.
        declaration, closer, rest = text.partition("?>")
        blank = declaration[: len(declaration) - len(declaration.lstrip())] if closer else ""
        parser.Parse(declaration[len(blank) :] + closer + blank + rest, True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise InputError(f"{filename}:{error.lineno}: not valid XML: {cause}") from None
    return tree.close()


def line_of(element: Element) -> int:
    return int(element.attrib[_LINE])
