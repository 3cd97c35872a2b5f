"""The inflation-targeting model of Orphanides and Wieland (2000)."""

from typing import Any, Self

from seawall._base.checks import as_choice, as_number
from seawall.policy._system import LinearSystem

# As Parpas, Rustem, Wieland and Zakovic (2006) give them in their Table 1.
_PARAMETERS = "rho", "xi", "alpha", "sigma_u", "sigma_e", "delta"
_ESTIMATES = {
    "euro_area": (0.77, 0.40, 0.34, 0.84, 0.96, 1.07),
    "us_oecd": (0.47, 0.32, 0.39, 1.51, 0.85, 1.03),
    "us_cbo": (0.64, 0.23, 0.31, 1.62, 0.89, 0.54),
    "us_cbo_1960": (0.63, 0.23, 0.31, 1.80, 1.06, 0.64),
}


class InflationModel(LinearSystem):
    """Inflation p and the output gap y, steered by the interest rate r::

        r[t] = rule[0] * p[t-1] + rule[1] * y[t-1]
        y[t] = delta + rho * y[t-1] - xi * r[t] + u[t]
        p[t] = p[t-1] + alpha * y[t] + e[t]
        loss = sum of discount**(t-1) * (weight * p[t]**2 + (1 - weight) * y[t]**2)

    Inflation is measured from its target. States are in the order (p, y), and shocks (u, e), with
    sizes `sigma_u` and `sigma_e`. With `rule_intercept`, rule[2] is added to r. The methods are
    those of `LinearSystem`.

    Example:
        >>> model = InflationModel(0.77, 0.40, 0.34, 0.84, 0.96)
        >>> round(model.worst_case([5.217, 1.873]).value, 6)
        45.062012
    """

    def __init__(
        self,
        rho: float,
        xi: float,
        alpha: float,
        sigma_u: float,
        sigma_e: float,
        delta: float = 0,
        horizon: int = 20,
        discount: float = 0.9,
        weight: float = 0.5,
        *,
        initial_state: Any = 0.0,
        rule_intercept: bool = False,
    ) -> None:
        rho, xi, alpha = as_number(rho, "rho"), as_number(xi, "xi"), as_number(alpha, "alpha")
        delta, weight = as_number(delta, "delta"), as_number(weight, "weight", least=0, most=1)
        super().__init__(
            [[1.0, alpha * rho], [0.0, rho]],
            [-alpha * xi, -xi],
            [[alpha, 1.0], [1.0, 0.0]],
            [as_number(sigma_u, "sigma_u", least=0), as_number(sigma_e, "sigma_e", least=0)],
            horizon=horizon,
            discount=discount,
            state_cost=[weight, 1 - weight],
            intercept=[alpha * delta, delta],
            initial_state=initial_state,
            rule_intercept=rule_intercept,
            state_names=("inflation", "output gap"),
            control_names=("interest rate",),
        )
        self._arguments = rho, xi, alpha, *self.shock_sizes.tolist(), delta
        self._weight = weight

    def __repr__(self) -> str:
        own, pairs = self._dynamics, zip(_PARAMETERS, self._arguments, strict=True)
        return (
            f"InflationModel({', '.join(f'{name}={value}' for name, value in pairs)}, "
            f"horizon={own.horizon}, discount={own.discount}, weight={self._weight}, "
            f"initial_state={own.initial_state.tolist()}"
            f"{', rule_intercept=True' if own.rule_shape[1] > 2 else ''})"
        )

    @classmethod
    def estimated(cls, economy: str, *, with_delta: bool = False, **changes: Any) -> Self:
        """The model with published estimates, and any `changes` to the constructor's arguments.

        Args:
            economy: "euro_area", "us_oecd" or "us_cbo" (all 1976-1998), or "us_cbo_1960".
            with_delta: Include the estimated intercept, which the published results leave out.
        """
        values = _ESTIMATES[as_choice(economy, "economy", list(_ESTIMATES))]
        estimates: dict[str, Any] = dict(zip(_PARAMETERS, values, strict=True))
        if not with_delta:
            estimates["delta"] = 0
        return cls(**estimates | changes)
