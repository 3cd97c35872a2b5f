"""The minimax problem in the holdings, and its two exact methods."""

import math
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from seawall._base.checks import Array, Indices
from seawall._base.errors import InputError
from seawall.hedging._market import MarketRange
from seawall.hedging._outlook import MixedOutlook, Outlook, Score
from seawall.hedging._search import minimize_each
from seawall.kernels import solve_qp

# Weights on the extreme errors of outlooks: positive on a greatest error (side 1) and negative on a
# least (side -1). The sum is then convex in the holdings, with a separate term for each stock.
Blend = dict[tuple[Outlook, int], float]

_MAX_ROUNDS = 300
_IDLE_ROUNDS = 8


class Extreme(NamedTuple):
    """The least or the greatest error of a whole book at one horizon."""

    error: float
    prices: Array
    outlook: Outlook
    index_level: float | None


class WorstCase(NamedTuple):
    objective: float
    extremes: list[list[Extreme]]
    slopes: Array


@dataclass(frozen=True, slots=True)
class Problem:
    """Minimise the worst score plus ``stiffness @ (x - holdings)**2 / 2`` over the holdings x.

    `sizes` sets the scale of each holding. A `market` ties the first outlook's prices together.
    """

    outlooks: tuple[Outlook, ...]
    score: Score
    holdings: Array
    stiffness: Array
    sizes: Array
    market: MarketRange | None = None

    def __post_init__(self) -> None:
        first = self.outlooks[0]
        one_way = (first.ends[0] > first.forward) | (first.ends[1] < first.forward)
        if self.score.loss_only and (one_way & (self.stiffness == 0)).any():
            raise InputError(
                "objective='loss' needs a trading penalty when a price range excludes the forward "
                "price: within such a range, a large enough bet cannot lose"
            )

    @property
    def rounding(self) -> Array:
        """The size of the rounding in each stock's error."""
        scale = math.sqrt(max(self.score.weights))
        rounding: Array = 1e-15 * scale * self.sizes * self.outlooks[0].ends[1]
        return rounding

    def tolerance(self, objective: float, tol: float) -> float:
        """The gap that counts as closed: a share of the objective, and its rounding."""
        rounding = 10 * float(self.rounding.sum())
        return tol * objective + rounding * (math.sqrt(2 * objective) + rounding)

    def penalty(self, x: Array) -> float:
        return float(self.stiffness @ (x - self.holdings) ** 2) / 2

    def worst_case(self, x: Array) -> WorstCase:
        extremes = [[self._extreme(o, side, x) for side in (-1, 1)] for o in self.outlooks]
        errors = np.array([[[extreme.error] for extreme in pair] for pair in extremes])
        score, slopes = self.score.worst(errors)
        return WorstCase(float(score[0]) + self.penalty(x), extremes, slopes[:, 0])

    def _extreme(self, outlook: Outlook, side: int, x: Array) -> Extreme:
        level = None
        if self.market is not None:
            outlook, level = self.market.extreme_outlook(side, x)
        errors, prices = outlook.extreme(side, x)
        return Extreme(float(errors.sum()), prices, outlook, level)


def separate_worst_cases(problem: Problem, x: Array, rows: Indices) -> tuple[Array, Array, Array]:
    """Each stock's own worst score, its derivative in x, and the error to each horizon there."""
    found = np.array([[o.extreme(side, x, rows) for side in (-1, 1)] for o in problem.outlooks])
    score, slopes = problem.score.worst(found[:, :, 0])
    worst = np.where(slopes[:, None] > 0, found[:, 1], found[:, 0])
    moves = worst[:, 1] - [outlook.forward[rows] for outlook in problem.outlooks]
    return score, (slopes * moves).sum(axis=0), worst[:, 0]


def solve_separately(problem: Problem, tol: float) -> tuple[Array, Array]:
    """Hedge each stock as a book of its own. Returns the holdings and bounds on the objectives."""

    def objectives(x: Array, rows: Indices) -> tuple[Array, Array]:
        score, slope, _ = separate_worst_cases(problem, x, rows)
        trade = x - problem.holdings[rows]
        push = problem.stiffness[rows] * trade
        return score + push * trade / 2, slope + push

    first, stiffness = problem.outlooks[0], problem.stiffness
    start = _against_ends(first, problem.score.weights[0], problem.holdings, stiffness)
    # Against a writer's gains the best holding is the delta at the forward: stride just past it.
    against_gains = first.liability.delta(np.clip(first.forward, *first.ends))
    stride = 1.000001 * np.abs(against_gains - start) + 1e-9 * problem.sizes
    if isinstance(first, MixedOutlook):  # Neither guess need be near, though they may agree.
        stride = stride + 1e-3 * problem.sizes
    floor = (10 * problem.rounding) ** 2
    return minimize_each(objectives, start, stride, absolute=floor, relative=tol, nudge=True)


def _against_ends(outlook: Outlook, weight: float, holdings: Array, stiffness: Array) -> Array:
    """A start that is often the answer: the best holdings if only the range's ends counted.

    The loss at each end gives a parabola, and the two losses are equal at the chord. With no
    penalty, a range to one side of the forward price draws the holdings on until one end's gain
    matches the other's loss.
    """
    chord, moves = outlook.chord, outlook.ends - outlook.forward
    losses = outlook.owed - outlook.constant
    curvature = np.maximum(stiffness + weight * moves**2, 1e-300)
    pulls = weight * np.maximum(losses - holdings * moves, 0) * moves / curvature
    at_lower, at_upper = holdings + pulls
    one_way = moves[0] * moves[1] > 0
    balance = losses.sum(axis=0) / np.where(one_way, moves.sum(axis=0), 1)
    penalized = np.minimum(np.maximum(chord, at_lower), at_upper)
    return np.where(stiffness > 0, penalized, np.where(one_way, balance, chord))


def solve_together(problem: Problem, tol: float) -> tuple[Array, float]:
    """Hedge the stocks as one book. Returns the holdings and a bound on the objective.

    The search keeps to a box, which is widened until the answer is well inside it. The problem is
    convex, so that answer is the best of all.
    """
    x, radius = problem.outlooks[0].chord, 2 * problem.sizes
    if problem.stiffness.any():
        x = min(x, problem.holdings, key=lambda start: problem.worst_case(start).objective)
    while True:
        center = x
        x, bound = _decompose(problem, center, radius, tol)
        if (np.abs(x - center) <= radius / 2).all():
            return x, bound
        radius = 8 * radius


def _decompose(problem: Problem, start: Array, radius: Array, tol: float) -> tuple[Array, float]:
    """Dantzig-Wolfe decomposition, with the worst cases generated as rows.

    Only a few sums tie the stocks together. Given prices for these, each stock's best holding is a
    search in one variable, and the total is a lower bound. A small QP mixes the holdings found so
    far and gives new prices. A round costs time in proportion to the number of stocks.
    """
    points = [start]
    # The points and the blends in the QP, each with the last round in which it had weight.
    columns: dict[int, int] = {0: 0}
    rows: list[tuple[Blend, int]] = []

    @cache
    def error(term: tuple[Outlook, int], column: int) -> float:
        return float(term[0].extreme(term[1], points[column])[0].sum())

    best, upper, lower, x = start, math.inf, 0.0, start
    for round_ in range(_MAX_ROUNDS):
        worst = problem.worst_case(x)
        if worst.objective < upper:
            best, upper = x, worst.objective
        wanted = problem.tolerance(upper, tol)
        if upper - lower <= wanted:
            break
        rows.append((_row(worst, worst.objective - problem.penalty(x)), round_))
        matrix = [[sum(w * error(t, c) for t, w in b.items()) for c in columns] for b, _ in rows]
        penalties = [problem.penalty(points[c]) for c in columns]
        shares, prices = _mix(np.array(matrix), np.array(penalties), upper, upper - lower)
        x = shares @ np.array([points[c] for c in columns])

        blend: Blend = {}
        for (row, _), price in zip(rows, prices, strict=True):
            for term, weight in row.items() if price > 0 else ():
                blend[term] = blend.get(term, 0.0) + price * weight
        response, bounds = minimize_each(
            partial(_priced, problem, blend),
            x,
            problem.sizes / 200,
            start - radius,
            start + radius,
            absolute=max(wanted / 4, 1e-3 * (upper - lower)) / len(x),
        )
        lower = max(lower, float(bounds.sum() - prices.sum() ** 2 / 2))

        # Rows and columns that have long had no weight would only spoil the QP's conditioning.
        oldest = round_ - _IDLE_ROUNDS
        rows = [(b, round_ if p > 0 else used) for (b, used), p in zip(rows, prices, strict=True)]
        rows = [(b, used) for b, used in rows if used >= oldest]
        columns |= {c: round_ for c, share in zip(columns, shares, strict=True) if share > 0}
        columns = {c: used for c, used in columns.items() if used >= oldest}
        columns |= {len(points): round_, len(points) + 1: round_}
        points += [x, response]
    return best, min(lower, upper)


def _row(worst: WorstCase, score: float) -> Blend:
    """A blend that equals the root of twice the score here, and nowhere exceeds it."""
    root = math.sqrt(max(2 * score, 1e-300))
    return {
        (pair[int(slope > 0)].outlook, 1 if slope > 0 else -1): slope / root
        for pair, slope in zip(worst.extremes, worst.slopes.tolist(), strict=True)
        if slope
    }


def _mix(matrix: Array, penalties: Array, objective: float, gap: float) -> tuple[Array, Array]:
    """Minimise t**2/2 + penalties @ s over shares s and t >= matrix @ s; return s and prices."""
    unit = math.sqrt(2 * objective)
    rows, columns = matrix.shape
    hessian = np.zeros((columns + 1, columns + 1))
    hessian[-1, -1] = 1
    constraints = np.zeros((rows + 1, columns + 1))
    constraints[:-1, :-1], constraints[:-1, -1], constraints[-1, :-1] = matrix / unit, -1, 1
    least, most = np.r_[np.full(rows, -np.inf), 1], np.r_[np.zeros(rows), 1]
    slope = np.r_[penalties / unit**2, 0]
    result = solve_qp(hessian, slope, constraints, least, most, (0, None), tol=1e-13)
    shares = result.x[:-1]
    return shares / shares.sum(), unit * np.maximum(result.row_multipliers[:-1], 0)


def _priced(problem: Problem, blend: Blend, x: Array, rows: Indices) -> tuple[Array, Array]:
    trade = x - problem.holdings[rows]
    slope = problem.stiffness[rows] * trade
    value = slope * trade / 2
    for (outlook, side), weight in blend.items():
        errors, prices = outlook.extreme(side, x, rows)
        value = value + weight * errors
        slope = slope + weight * (prices - outlook.forward[rows])
    return value, slope
