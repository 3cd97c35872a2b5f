"""Three uses of the general solvers, on synthetic problems."""

import numpy as np

import seawall as sw

t = np.linspace(0, 1, 2001)


def errors(x: np.ndarray) -> np.ndarray:
    return (x[0] + x[1] * t + x[2] * t**2) / (1 + x[3] * t) - np.log1p(t)


fit = sw.minimax(errors, [0, 1, 0, 0], absolute=True)
print(f"The best rational fit to log(1 + t) errs by {fit.fun:.3e}")
for k in np.flatnonzero(fit.weights):
    print(f"  t = {t[k]:.4f}: error {fit.values[k]:+.3e}, weight {fit.weights[k]:.3f}")


def cost(order: np.ndarray, demand: np.ndarray) -> float:
    """The cost of a mismatch in each of two markets, and of the total."""
    return float((order - demand) @ (order - demand) + (order.sum() - demand.sum()) ** 2)


demands = sw.Polytope([[1, 1]], [14], lower=[2, 3], upper=[10, 9])
plan = sw.continuous_minimax(cost, [0, 0], demands, curvature="convex")
print(f"\nOrder {plan.x.round(3)}; it costs at most {plan.fun:.3f} (certified: {plan.certified})")
for demand, weight in zip(plan.worst_cases, plan.weights, strict=True):
    print(f"  demand {demand.round(3)}, weight {weight:.3f}")

game = sw.saddle_point(
    lambda x, y: x @ x + x @ y - (y - 3) @ (y - 3), [0, 0], [0, 0], bounds_y=[(0, 1), (0, 5)]
)
print(f"\nThe saddle point is x = {game.x.round(4)}, y = {game.y.round(4)}. {game.message}")
