"""Puts routes as a matrix, with a row for each measurement and a column for each link.

An entry is how often the measurement's packets cross the link. Under ECMP it may be below 1.
"""

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, repeat

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from whichlink.model.plan import Measurement, Plan


def route_matrix(
    measurements: Sequence[Measurement],
    links: Sequence[tuple[str, ...]],
    columns: Mapping[str, int],
) -> sparse.csr_array:
    """`links` has those of each measurement."""
    entries = np.fromiter(map(columns.__getitem__, chain.from_iterable(links)), np.intp)
    weights = chain.from_iterable(
        one.weights or repeat(1.0, len(own)) for one, own in zip(measurements, links, strict=True)
    )
    starts = np.cumsum([0, *map(len, links)])
    return matrix_of(np.fromiter(weights, float), entries, starts, len(columns))


def rows_of(by_column: sparse.csc_array, column: int) -> NDArray[np.intp]:
    """Return the rows that have an entry in this column."""
    return np.asarray(by_column.indices[by_column.indptr[column] : by_column.indptr[column + 1]])


def rows_in(by_column: sparse.csc_array, columns: Iterable[int]) -> NDArray[np.bool_]:
    """Mark the rows that have an entry in any of these columns."""
    is_in = np.zeros(by_column.shape[0], bool)
    for column in columns:
        is_in[rows_of(by_column, column)] = True
    return is_in


def entries_of(
    pointers: NDArray[np.intp], rows: NDArray[np.intp]
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return the places of these rows' entries in a compressed matrix, and where each row's begin.

    SciPy's own indexing takes ten times as long for a few rows.
    """
    firsts = pointers[rows]
    lengths = pointers[rows + 1] - firsts
    starts = lengths.cumsum() - lengths
    return (firsts - starts).repeat(lengths) + np.arange(lengths.sum()), starts


def matrix_of(
    weights: ArrayLike, columns: ArrayLike, starts: ArrayLike, width: int
) -> sparse.csr_array:
    """The rows' weights and columns follow each other, and each row's begin at its start."""
    columns, starts = np.asarray(columns, np.int32), np.asarray(starts, np.int32)
    matrix = sparse.csr_array((weights, columns, starts), (len(starts) - 1, width))
    matrix.sum_duplicates()
    return matrix


def planned_matrix(plan: Plan) -> sparse.csr_array:
    """The rows and columns are in the order of the plan's measurements and links."""
    columns = {link: column for column, link in enumerate(plan.links)}
    return route_matrix(plan.measurements, list(map(plan.links_of, plan.measurements)), columns)
