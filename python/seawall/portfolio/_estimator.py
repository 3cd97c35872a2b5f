"""The scikit-learn estimator. It is imported on first use, as it needs the `sklearn` extra."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields
from functools import partial
from typing import Any, Self

import numpy as np

from seawall._base.assets import Assets, Axis, PerAsset
from seawall._base.checks import Array
from seawall._base.extras import require
from seawall._base.labels import labelled_vector
from seawall.portfolio._inputs import ScenarioTable
from seawall.portfolio._problem import Problem
from seawall.portfolio._result import Result
from seawall.portfolio.mandate._constraints import Constraints, Trading
from seawall.portfolio.studies._backtest import Window
from seawall.portfolio.studies._recipe import Recipe, default_risk_aversion


class RobustPortfolio(require("sklearn.base").BaseEstimator):  # type: ignore[misc]
    """`optimize` as an estimator, whose `X` is a (periods, assets) history of returns.

    Args:
        mean: "nominal", "tail", "box" or "ellipsoid", to estimate that model from `X`; a function
            of `X` that gives a mean; a fixed mean; or None.
        risk: "cvar", "shortfall", "worst-shortfall", "variance", "factor", "semivariance",
            "downside", "variance-box" or "variance-tail"; or else as for `mean`.
        risk_aversion: With a mean, a named risk and no target, it is by default 0.05 for the first
            three risks and 2 for the others.
        beta: The level of "cvar" and "variance-tail", and of "tail" unless `mean_beta` is given.
        confidence: The coverage of the boxes and of the ellipsoid.
        samples, covariance_samples: How many means, and how many covariances, to draw.
        sampler, sample_periods, seed: The `method`, `periods` and `seed` of `sample_means`.
        threshold: The return below which a period falls short.
        factors: How many principal components "factor" keeps.
        warm_start: Start each fit from the last one's weights, if the assets are the same.

    The other arguments are those of `optimize`.

    Attributes:
        weights_: An array, or a Series if `X` has labels.
        result_: The whole `Result`.

    Example:
        >>> history = [[0.2, 0.1], [-0.2, 0.1], [0.2, -0.1], [-0.2, -0.1]]
        >>> RobustPortfolio(risk="variance").fit(history).weights_.round(9)
        array([0.2, 0.8])
    """

    def __init__(
        self,
        mean: Any = None,
        risk: Any = "cvar",
        *,
        risk_aversion: float | None = None,
        min_return: float | None = None,
        max_risk: float | None = None,
        constraints: Constraints | None = None,
        trading: Trading | None = None,
        paired: bool = False,
        beta: float = Recipe.beta,
        mean_beta: float | None = None,
        confidence: float = Recipe.confidence,
        samples: int = Recipe.samples,
        covariance_samples: int = Recipe.covariance_samples,
        sampler: str = Recipe.sampler,
        sample_periods: int | None = None,
        seed: int | np.random.Generator | None = Recipe.seed,
        threshold: float = Recipe.threshold,
        factors: int = Recipe.factors,
        warm_start: bool = False,
        tol: float = 1e-8,
        time_limit: float | None = None,
    ) -> None:
        self.mean, self.risk, self.paired = mean, risk, paired
        self.risk_aversion, self.min_return, self.max_risk = risk_aversion, min_return, max_risk
        self.constraints, self.trading = constraints, trading
        self.beta, self.mean_beta, self.confidence = beta, mean_beta, confidence
        self.samples, self.covariance_samples = samples, covariance_samples
        self.sampler, self.sample_periods, self.seed = sampler, sample_periods, seed
        self.threshold, self.factors = threshold, factors
        self.warm_start, self.tol, self.time_limit = warm_start, tol, time_limit

    def fit(self, X: Any, y: Any = None) -> Self:
        """Estimate the model from `X` and optimise it. `y` is ignored."""
        axis = ScenarioTable.read(X, "X").axis
        warm = self.warm_start and getattr(self, "_axis", None) == axis
        result = _Fitter(self).solve(X, self.trading, self.result_ if warm else None)
        # A fixed model may list the assets in another order than X, or have no labels.
        assets = Assets([axis, Axis("the model", len(result.weights), result.assets)])
        self._weights = assets.align(PerAsset.read(result.weights, "the model"))
        self.result_: Result = result
        self.weights_ = labelled_vector(self._weights.copy(), assets.labels)
        self._axis, self._labels, self.n_features_in_ = axis, assets.labels, axis.size
        self.__dict__.pop("feature_names_in_", None)
        if axis.labels is not None and all(isinstance(label, str) for label in axis.labels):
            self.feature_names_in_ = np.array(axis.labels, object)
        return self

    def predict(self, X: Any) -> Array:
        """The return in each period of `X`, at constant weights. Columns are matched by label."""
        require("sklearn.utils.validation").check_is_fitted(self)
        table = ScenarioTable.read(X, "X")
        fitted = Axis("the fitted data", self.n_features_in_, self._labels)
        order = Assets([fitted, table.axis]).order(table.axis)
        matrix = table.checked()
        return np.asarray((matrix if order is None else matrix[:, order]) @ self._weights)

    def score(self, X: Any, y: Any = None) -> float:
        """The mean of `predict(X)` over its standard deviation, which any two models can share."""
        returns = self.predict(X)
        mean, spread = returns.mean(), returns.std(ddof=1) if len(returns) > 1 else 0.0
        return float(mean / spread if spread else np.copysign(np.inf, mean) if mean else 0.0)

    def _rebalancer(self) -> Callable[[Window], Result]:
        return _Fitter(self).rebalance


class _Fitter:
    """Solves an estimator's problem for one history after another, replacing only what changes."""

    def __init__(self, estimator: RobustPortfolio) -> None:
        self._estimator = estimator
        self._problem: Problem | None = None
        recipe = Recipe(**{field.name: getattr(estimator, field.name) for field in fields(Recipe)})
        self._fixed: dict[str, Any] = {}
        self._estimated: dict[str, Callable[[Any], Any]] = {}
        for name, named in (("mean", recipe.mean), ("risk", recipe.risk)):
            side = getattr(estimator, name)
            if isinstance(side, str) or callable(side):
                self._estimated[name] = partial(named, side) if isinstance(side, str) else side
            else:
                self._fixed[name] = side

    def rebalance(self, window: Window) -> Result:
        """The answer in a backtest, which supplies the warm start and the present holdings."""
        trading = self._estimator.trading
        if isinstance(trading, Trading):
            trading = window.trading(costs=trading.costs, max_turnover=trading.max_turnover)
        return self.solve(window.returns, trading, window.start)

    def solve(self, returns: Any, trading: Trading | None, start: Any) -> Result:
        changes = {name: estimate(returns) for name, estimate in self._estimated.items()}
        if trading is not None:
            changes["trading"] = trading
        if self._problem is not None:
            return self._problem.solve(**changes)
        own, arguments = self._estimator, self._fixed | changes
        aversion = own.risk_aversion
        undecided = aversion is None and own.min_return is None and own.max_risk is None
        if undecided and arguments["mean"] is not None and isinstance(own.risk, str):
            aversion = default_risk_aversion(own.risk)
        self._problem = Problem(
            **arguments,
            risk_aversion=aversion,
            min_return=own.min_return,
            max_risk=own.max_risk,
            constraints=own.constraints,
            paired=own.paired,
            start=start,
            tol=own.tol,
            time_limit=own.time_limit,
        )
        return self._problem.solve()
