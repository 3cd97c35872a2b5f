"""The standard form of a program, and its solution by HiGHS or Clarabel."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from importlib.util import find_spec
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, sparse

from seawall._base.checks import Array
from seawall._base.extras import require
from seawall.solvers.sparse._affine import Affine, Matrix
from seawall.solvers.sparse._cones import ConeProgram

Status = Literal["solved", "infeasible", "unbounded", "stopped"]

# Rows and variables beyond which it pays to try quicker settings first.
LARGE = 3_000


@dataclass(frozen=True)
class Form:
    """Minimise cost + |squares|^2 with least <= rows <= most and lower <= x <= upper.

    `cones` is (count, 3). In each row the first entry is at least the norm of the others.
    """

    cost: Affine
    squares: Affine
    rows: Affine
    least: Array
    most: Array
    cones: Affine
    lower: Array
    upper: Array
    integer: NDArray[np.bool_]

    @property
    def linear(self) -> bool:
        return self.cones.constant.size == self.squares.constant.size == 0

    def objective(self, x: Array) -> float:
        return float(self.cost.at(x) + np.square(self.squares.at(x)).sum())

    def violation(self, x: Array) -> float:
        """The largest breach of a row or a cone, relative to the size of its terms."""
        values = self.rows.at(x)
        sizes = 1 + abs(self.rows.widened(len(x))) @ np.abs(x)
        rows = np.maximum(self.least - values, values - self.most) / sizes
        first, *others = self.cones.at(x).T
        cones = (np.hypot(*others) - first) / (1 + np.abs(first))
        return float(np.concatenate([rows, cones]).max(initial=0.0))

    def one_sided(self) -> tuple[Matrix, Array, Matrix, Array]:
        """The rows as A x = a and B x <= b."""
        matrix = self.rows.widened(len(self.lower))
        least, most = self.least - self.rows.constant, self.most - self.rows.constant
        equal, above, below = self._kinds()
        unequal = sparse.vstack([-matrix[above], matrix[below]], format="csr")
        return matrix[equal], most[equal], unequal, np.concatenate([-least[above], most[below]])

    def floor_prices(self, multipliers: Array) -> Array:
        """Each row's multiplier on `least`, from those on B x <= b. It is zero for an equation."""
        prices, above = np.zeros(len(self.least)), self._kinds()[1]
        prices[above] = np.abs(multipliers[: above.sum()])
        return prices

    def _kinds(self) -> tuple[NDArray[np.bool_], ...]:
        equal = self.least == self.most
        return equal, np.isfinite(self.least) & ~equal, np.isfinite(self.most) & ~equal

    def gradient(self) -> Array:
        return self.cost.widened(len(self.lower)).toarray().ravel()


@dataclass(frozen=True)
class Answer:
    """What a solver claims: a point, the value of the dual, and `Form.floor_prices`."""

    status: Status
    message: str
    x: Array | None = None
    bound: float = -math.inf
    prices: Array | None = None


def attempts(form: Form, interior: bool) -> list[Callable[[Form, float], Answer]]:
    """The solvers to try, quickest first. Each takes the form and the seconds allowed."""
    if form.integer.any():
        return [solve_integer, partial(solve_integer, careful=True)]
    large = len(form.least) + len(form.lower) > LARGE
    # Refinement doubles Clarabel's work. Models come scaled, and answers are checked.
    quick = partial(solve_conic, tol=1e-8, careful=False, step=0.99)
    if not form.linear:
        careful = [partial(solve_conic, tol=1e-12, careful=True, step=s) for s in (0.9, 0.7)]
        return [quick, *careful] if large else [*careful, quick]
    barrier = partial(solve_linear, careful=True)
    if not (interior and large):
        return [solve_linear, barrier]
    return [quick, barrier] if find_spec("clarabel") else [barrier, solve_linear]


def _failure(result: Any) -> Answer:
    statuses: dict[int, Status] = {2: "infeasible", 3: "unbounded"}
    if "unbounded or infeasible" in result.message:
        return Answer("unbounded", result.message)
    return Answer(statuses.get(result.status, "stopped"), result.message)


def solve_linear(form: Form, seconds: float, careful: bool = False) -> Answer:
    rows: Any = form.one_sided()
    A, a, B, b = rows
    tolerances = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-10}
    options: Any = {"time_limit": seconds, "presolve": careful, **tolerances}
    if not careful:
        options["simplex_dual_edge_weight_strategy"] = "devex"
    bounds: Any = np.column_stack([form.lower, form.upper])
    method: Any = "highs-ipm" if careful else "highs-ds"
    result: Any = optimize.linprog(form.gradient(), B, b, A, a, bounds, method, options=options)
    if result.status != 0:
        return _failure(result)
    limits = np.concatenate([a, b, form.lower, form.upper])
    parts = (result.eqlin, result.ineqlin, result.lower, result.upper)
    prices, finite = np.concatenate([part.marginals for part in parts]), np.isfinite(limits)
    bound = float(form.cost.constant + prices[finite] @ limits[finite])
    return Answer(
        "solved", result.message, result.x, bound, form.floor_prices(result.ineqlin.marginals)
    )


def solve_integer(form: Form, seconds: float, careful: bool = False) -> Answer:
    # HiGHS stops at an absolute gap of 1e-6, which SciPy does not let us change.
    magnify = 1e3
    offset = form.rows.constant
    matrix = form.rows.widened(len(form.lower))
    result: Any = optimize.milp(
        magnify * form.gradient(),
        integrality=form.integer.astype(int),
        bounds=optimize.Bounds(form.lower, form.upper),
        constraints=optimize.LinearConstraint(matrix, form.least - offset, form.most - offset),
        options={"time_limit": seconds, "mip_rel_gap": 1e-8, "presolve": not careful},
    )
    if result.x is None:
        return _failure(result)
    # An integer that is off by 1e-6 lets a real amount through a large coefficient.
    whole = np.round(result.x)
    lower, upper = (np.where(form.integer, whole, side) for side in (form.lower, form.upper))
    exact = solve_linear(replace(form, lower=lower, upper=upper), math.inf, careful)
    if exact.status != "solved":
        return Answer("stopped", "its answer holds only with fractional integers")
    bound = float(form.cost.constant + result.mip_dual_bound / magnify)
    return replace(exact, bound=bound, prices=None)


def solve_conic(form: Form, seconds: float, tol: float, careful: bool, step: float) -> Answer:
    deadline, settings = time.monotonic() + seconds, require("clarabel").DefaultSettings()
    width = len(form.lower)
    free = form.lower < form.upper
    x = np.where(free, 0.0, form.lower)
    A, a, B, b = form.one_sided()
    identity = sparse.eye_array(width, format="csr")
    floors, caps = free & np.isfinite(form.lower), free & np.isfinite(form.upper)
    blocks: list[Any] = [A, B, -identity[floors], identity[caps], -form.cones.widened(width)]
    matrix = sparse.vstack(blocks, format="csr")
    sides = [a, b, -form.lower[floors], form.upper[caps], form.cones.constant.ravel()]
    root = form.squares.widened(width)
    program = ConeProgram(
        hessian=sparse.triu(2 * (root.T @ root).tocsr()[free][:, free], format="csc"),
        gradient=(form.gradient() + 2 * (root.T @ form.squares.at(x)))[free],
        matrix=matrix.tocsc()[:, free],
        right=np.concatenate(sides) - matrix @ x,
        equations=len(a),
        inequalities=len(b) + int(floors.sum() + caps.sum()),
    )
    # Alone, a part fits the cache and takes only the iterations that it needs itself.
    point, duals = np.zeros(len(program.gradient)), np.zeros(len(program.right))
    parts = [(np.arange(len(point)), np.arange(len(duals)))]
    if not careful and program.matrix.nnz:
        parts = program.independent_parts()

    settings.verbose, settings.time_limit, settings.max_threads = False, seconds, 1
    settings.tol_feas = tol
    settings.tol_gap_abs = settings.tol_gap_rel = tol * min(1, 10 / len(parts))  # The gaps add up.
    settings.direct_solve_method = "qdldl"
    settings.iterative_refinement_enable = settings.equilibrate_enable = careful
    settings.max_step_fraction = step
    bound = form.objective(x)
    for columns, rows, solver in program.solvers(parts, settings):
        result = solver.solve()
        message = str(result.status)
        if "Infeasible" in message:
            return Answer("infeasible" if "Primal" in message else "unbounded", message)
        if not result.r_dual <= 1e-7:
            return Answer("stopped", message)
        point[columns], duals[rows] = result.x, result.z
        bound += result.obj_val_dual
        settings.time_limit = max(deadline - time.monotonic(), 0.0)
    x[free] = point
    return Answer("solved", message, x, bound, form.floor_prices(duals[len(a) :]))
