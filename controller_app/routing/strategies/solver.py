"""Mixed integer programs, solved by scipy's HiGHS."""

from collections.abc import Sequence
from math import inf
from typing import Any, NamedTuple

import numpy as np

from controller_app.routing.search import Floats

_INFEASIBLE = 2


class Solution(NamedTuple):
    """The best that the solver found."""

    #: None if no solution was found in time, or there is none.
    values: Floats | None
    #: No solution costs less than this.
    bound: float


def minimise(
    costs: Floats,
    binary: int,
    constraints: Sequence[tuple[Any, Any, Any]],
    time_limit_s: float = inf,
) -> Solution:
    """Variables are from 0 to 1, and the first `binary` whole. A constraint is (A, low, high)."""
    from scipy.optimize import milp  # slow to import, and the default strategy does without

    result = milp(
        costs,
        integrality=np.arange(len(costs)) < binary,
        bounds=(0, 1),
        constraints=list(constraints),
        options={"time_limit": time_limit_s, "mip_rel_gap": 0},
    )
    if result.status == _INFEASIBLE:
        return Solution(None, inf)
    return Solution(result.x, -inf if result.mip_dual_bound is None else result.mip_dual_bound)
