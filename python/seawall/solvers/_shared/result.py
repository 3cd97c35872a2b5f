"""What every general solver returns."""

from dataclasses import dataclass, fields
from typing import Any, TypeVar

from seawall._base.checks import Array

Result = TypeVar("Result")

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


@dataclass(frozen=True, slots=True)
class ForAllResult:
    """How a `ForAll` constraint stands at the result's x.

    Attributes:
        worst_case: (m,), the y with the largest value found.
        value: That value. The constraint holds if it is at most zero, to the tolerance.
        certified: Whether no y is worse, given that the declared curvature is true.
        binding_cases: (k, m), the y that hold x back.
        multipliers: (k,), theirs.
    """

    worst_case: Array
    value: float
    certified: bool
    binding_cases: Array
    multipliers: Array


def opens_older_pickles(kind: type[Result]) -> type[Result]:
    """A stored result lists its fields in order. Those added since take their defaults."""

    def restore(result: Any, state: list[Any]) -> None:
        for k, field in enumerate(fields(result)):
            object.__setattr__(result, field.name, state[k] if k < len(state) else field.default)

    setattr(kind, "__setstate__", restore)  # noqa: B010 (dataclass would replace a method)
    return kind
