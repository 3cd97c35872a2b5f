"""The rules by which a hedge is rebalanced."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from seawall._base.checks import Array, as_choice, as_count, as_number, as_vector
from seawall._base.errors import InputError
from seawall.hedging._outlook import Score
from seawall.pricing._black_scholes import as_positive, broadcast


@dataclass(frozen=True)
class Damping:
    """How much of variant B's trade variant B* makes: little after a move that may be noise.

    The share is a weighted mean of two signals, capped at 1. One is the last move over `move`
    standard deviations. The other counts only if that move crossed the strike, and is the
    distance from the strike over `distance` standard deviations.
    """

    _: KW_ONLY
    move: float = 2.0
    distance: float = 2.0
    distance_weight: float = 1.0

    def __post_init__(self) -> None:
        as_number(self.move, "move", above=0)
        as_number(self.distance, "distance", above=0)
        as_number(self.distance_weight, "distance_weight", least=0)

    def share(
        self, spot: ArrayLike, previous_spot: ArrayLike, strike: ArrayLike, deviation: ArrayLike
    ) -> Array:
        """The share of the trade to make. `deviation` is that of the price over one step."""
        now, before, level, unit = broadcast(
            spot=as_positive(spot, "spot"),
            previous_spot=as_positive(previous_spot, "previous_spot"),
            strike=as_positive(strike, "strike"),
            deviation=as_positive(deviation, "deviation"),
        )
        weight = self.distance_weight * ((now > level) != (before > level))
        signal = np.abs(now - before) / self.move + weight * np.abs(now - level) / self.distance
        share: Array = np.minimum(signal / (unit * (1 + weight)), 1.0)
        return share


@dataclass(frozen=True)
class Delta:
    """Delta hedging. With a `band`, trade only back to within that distance of delta."""

    band: float = 0.0

    def __post_init__(self) -> None:
        as_number(self.band, "band", least=0)


@dataclass(frozen=True)
class Minimax:
    """Minimax hedging in a backtest. The arguments but the last are those of `hedge`.

    Attributes:
        trigger: Variable rebalancing: trade early on any day when the running loss has reached
            this share of the worst-case error.
    """

    variant: str = "C"
    _: KW_ONLY
    penalty: float = 100.0
    objective: str = "error"
    periods: int = 1
    period_weights: Any = 1.0
    damping: Damping = field(default_factory=Damping)
    trigger: float | None = None

    def __post_init__(self) -> None:
        as_choice(self.variant, "variant", ("A", "B", "B*", "C", "D"))
        as_number(self.penalty, "penalty", least=0)
        as_count(self.periods, "periods", most=2)
        score_of(self.objective, self.period_weights, self.periods)
        if not isinstance(self.damping, Damping):
            raise InputError(f"damping must be a Damping, not {type(self.damping).__name__}")
        if self.trigger is not None:
            as_number(self.trigger, "trigger", above=0)


def score_of(objective: str, period_weights: Any = 1.0, periods: int = 1) -> Score:
    weights = as_positive(as_vector(period_weights, "period_weights", periods), "period_weights")
    return Score(weights.tolist(), as_choice(objective, "objective", ("error", "loss")) == "loss")


def is_abrupt(rule: Minimax) -> bool:
    return rule.variant in ("B", "B*", "D")


def stiffness_of(rule: Minimax, costs: Any, spot: Array) -> Array:
    """The second derivative of the trading penalty in each holding."""
    stiffness: Array = rule.penalty * (rule.variant in ("C", "D")) * (costs * spot) ** 2
    return stiffness
