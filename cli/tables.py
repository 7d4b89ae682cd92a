"""Plain tables, of which each row is one line."""

from collections.abc import Iterator, Mapping, Sequence

from rich.cells import cell_len

from whichlink.model.report import as_plain_text

Columns = Mapping[str, Sequence[str]]
"""The cells of each column, by its heading."""


def table_lines(texts: Columns, figures: Columns | None = None) -> Iterator[str]:
    """The `figures` come last, and are aligned to the right."""
    columns = [_padded(heading, cells, False) for heading, cells in texts.items()]
    columns += (_padded(heading, cells, True) for heading, cells in (figures or {}).items())
    for row in zip(*columns, strict=True):
        yield "  ".join(row).rstrip()


def _padded(heading: str, cells: Sequence[str], is_to_the_right: bool) -> list[str]:
    plain = [as_plain_text(cell) for cell in (heading, *cells)]
    width = max(map(cell_len, plain))
    gaps = ((" " * (width - cell_len(cell)), cell) for cell in plain)
    return [gap + cell if is_to_the_right else cell + gap for gap, cell in gaps]
