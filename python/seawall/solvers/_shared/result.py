"""What every general solver returns."""

from dataclasses import dataclass

from seawall._base.checks import Array

_MESSAGES = {
    "optimal": "Feasibility and stationarity were checked and hold.",
    "infeasible": "The constraints' violation cannot be reduced to zero from here. Linear "
    "constraints are then inconsistent; nonlinear ones may be met from another start.",
    "unbounded": "The objective keeps falling as x grows; the problem seems to be unbounded.",
    "unbounded_worst_case": "The maximum over y seems to be infinite at x; bound the set.",
    "stalled": "No step makes progress, but x is not stationary. Check the derivatives with "
    "check_derivatives, and that each function is smooth and finite near x. If its values are "
    "rounded or noisy, give minimax their error as noise=.",
    "jammed": "The method stopped, but x is not stationary. The default method copes with kinks.",
    "not_a_saddle": "The method stopped where a player can still do better. If f is not convex in "
    "x and concave in y, use continuous_minimax.",
    "iteration_limit": "The iteration limit was reached; raise max_iterations.",
    "time_limit": "The time limit was reached.",
    "stopped": "The callback raised StopIteration.",
}


@dataclass(frozen=True, slots=True)
class SolverResult:
    """The fields that follow `scipy.optimize`.

    Attributes:
        x: The last iterate, within its bounds exactly.
        fun: The objective there.
        status: "optimal", or a word for what went wrong; `message` explains it.
        nit: Iterations.
        nfev: Evaluations of the function, those for differences included.
        njev: Derivatives computed, by either means.
        max_violation: The most by which a constraint is broken.
    """

    x: Array
    fun: float
    status: str
    nit: int
    nfev: int
    njev: int
    max_violation: float

    @property
    def success(self) -> bool:
        """Whether feasibility and stationarity were checked and hold."""
        return self.status == "optimal"

    @property
    def message(self) -> str:
        return _MESSAGES[self.status]
