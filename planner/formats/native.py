"""whichlink's own network file, in YAML or JSON."""

from pydantic import ValidationError

from whichlink.model.errors import InputError
from whichlink.model.network import Network
from whichlink.model.schema import first_problem
from whichlink.planner.formats.yaml_text import Document


def parse(text: str, filename: str) -> Network:
    document = Document(text, filename)
    if not isinstance(document.data, dict):
        raise InputError(f"{filename}: not a network file: expected the keys 'nodes' and 'links'")
    try:
        return Network.model_validate(document.data)
    except ValidationError as error:
        place, problem = first_problem(error)
        raise InputError(f"{filename}:{document.line_of(place)}: {problem}") from None
