"""Mixed-integer programs, solved by HiGHS."""

from collections.abc import Sequence
from typing import NamedTuple

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from whichlink.planner.solving.search import Step

# HiGHS does not look at the clock while it takes in a model, so larger ones would overrun.
_MAX_ENTRIES_PER_SECOND = 300_000


class Outcome(NamedTuple):
    chosen: list[int] | None  # the binary variables that are 1, if a solution was found
    bound: float


class Rows(NamedTuple):
    """`lower` <= `matrix` @ x <= `upper`."""

    matrix: sparse.csr_array
    lower: ArrayLike = -np.inf
    upper: ArrayLike = np.inf


def minimize(
    costs: NDArray[np.float64],
    rows: Sequence[Rows],
    binaries: int,
    step: Step,
    *,
    pinned: Sequence[int] = (),
    start: Sequence[int] | None = None,
) -> Outcome:
    """All variables lie in [0, 1]. The first `binaries` are whole, and those `pinned` are 1."""
    matrix = sparse.vstack([block.matrix for block in rows], format="csr", dtype=np.float64)
    if matrix.nnz >= step.seconds_left() * _MAX_ENTRIES_PER_SECOND:
        step.ran_out = True
        return Outcome(None, -np.inf)
    lower, upper = (
        np.concatenate([np.broadcast_to(block[side], block.matrix.shape[:1]) for block in rows])
        for side in (1, 2)
    )
    scale = float(np.abs(costs).max()) or 1.0  # HiGHS's tolerances are absolute
    if np.array_equal(costs, costs.round()) and scale < 1e6:
        scale = 1.0  # it prunes much harder when it sees whole costs
    floors = np.zeros(len(costs))
    floors[list(pinned)] = 1

    solver = highspy.Highs()  # type: ignore[no-untyped-call]
    for option, value in (("output_flag", False), ("mip_rel_gap", 0.0), ("mip_abs_gap", 1e-9)):
        solver.setOptionValue(option, value)
    solver.addVars(len(costs), floors, np.ones(len(costs)))
    solver.changeColsCost(len(costs), np.arange(len(costs)), costs / scale)
    whole = np.arange(binaries)
    solver.changeColsIntegrality(binaries, whole, np.full(binaries, highspy.HighsVarType.kInteger))
    solver.addRows(len(lower), lower, upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    if start is not None:
        solver.setSolution(binaries, whole, np.isin(whole, start).astype(np.float64))
    solver.setOptionValue("time_limit", step.seconds_left())
    solver.run()

    status, info = solver.getModelStatus(), solver.getInfo()
    if status == highspy.HighsModelStatus.kInfeasible:
        return Outcome(None, np.inf)
    is_optimal = status == highspy.HighsModelStatus.kOptimal
    step.ran_out |= not is_optimal
    chosen = None
    if info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
        chosen = np.flatnonzero(np.array(solver.getSolution().col_value[:binaries]) > 0.5).tolist()
    bound = info.objective_function_value if is_optimal else info.mip_dual_bound
    return Outcome(chosen, bound * scale)
