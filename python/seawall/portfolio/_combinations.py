"""Models made of other models."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from seawall._base.assets import Axis, PerAsset
from seawall._base.checks import Array, as_floats, as_number, as_probabilities
from seawall._base.errors import InputError
from seawall._base.labels import (
    in_memory,
    listing,
    plain_vector,
    read_entries,
    row_index,
    unique_labels,
)
from seawall.kernels._dispatch import native
from seawall.portfolio._model import Binding, Frame, Model, Role, WorstCase
from seawall.portfolio.means._sets import NominalMean
from seawall.portfolio.risks._variances import Variance

_HINTS = {
    "mean": "a vector, MeanTail(samples), MeanBox, MeanEllipsoid, MeanHistogram or Rivals of these",
    "risk": "a covariance matrix, CVaR(returns), another risk model or Rivals of these",
}


def _shape_of(value: Any, name: str, role: Role | None) -> tuple[int, ...]:
    if role != "risk" and (labels := read_entries(value, name)[0]) is not None:
        return (len(labels),)
    if isinstance(value, Mapping):
        return (len(value),)
    return tuple(
        in_memory(value).shape if hasattr(value, "shape") else as_floats(value, name).shape
    )


def as_model(value: Any, name: str, role: Role | None = None) -> Model:
    """A vector stands for a nominal mean, and a matrix for a variance."""
    if isinstance(value, Model):
        if role not in (None, value._role):
            raise InputError(
                f"{name} must be {_HINTS[role or 'mean']}, not a model of the {value._role}"
            )
        return value
    if isinstance(value, list | tuple) and any(isinstance(item, Model) for item in value):
        raise InputError(f"{name} is a list of models; wrap it in Rivals")
    shape = value.shape if type(value) is np.ndarray else _shape_of(value, name, role)
    if len(shape) == 1 and role != "risk":
        return NominalMean(PerAsset.read(value, name))
    if len(shape) == 2 and shape[0] == shape[1] and role != "mean":
        try:
            return Variance(value)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    wanted = _HINTS[role] if role else "a mean vector, a covariance matrix or a model"
    raise InputError(f"{name} must be {wanted}, but it is an array of shape {shape}")


class _Scenarios(Model):
    """Named models of one kind."""

    def __init__(self, scenarios: Any) -> None:
        kind = type(self).__name__
        self._by_name = isinstance(scenarios, Mapping) or row_index(scenarios) is not None
        if isinstance(scenarios, Mapping):
            items = list(scenarios.items())
        elif hasattr(scenarios, "iterrows"):
            unique_labels(scenarios.index, kind)
            items = list(scenarios.iterrows())
        elif isinstance(scenarios, list | tuple) or (
            isinstance(scenarios, np.ndarray) and scenarios.ndim
        ):
            items = list(enumerate(scenarios))
        else:
            raise InputError(f"{kind} takes a dict or a list, not {type(scenarios).__name__}")
        if not items:
            raise InputError(f"{kind} needs at least one scenario")
        self._models = {name: as_model(value, f"scenario {name!r}") for name, value in items}
        if len(roles := {model._role for model in self._models.values()}) > 1:
            raise InputError(
                f"{kind} mixes means and risks; give each their own, and pair them with paired=True"
            )
        self._role = roles.pop()

    @property
    def names(self) -> tuple[Hashable, ...]:
        return tuple(self._models)

    def _axes(self) -> list[Axis]:
        return [axis for model in self._models.values() for axis in model._axes()]

    def _bind_each(self, frame: Frame) -> list[Binding]:
        return [model._bind(frame) for model in self._models.values()]

    def _describe(
        self, cases: list[WorstCase], shares: Array, value: float, frame: Frame
    ) -> WorstCase:
        mean = None
        if self._role == "mean":
            mean = frame.labelled(shares @ np.array([plain_vector(case.mean) for case in cases]))
        return WorstCase(
            -value if self._role == "mean" else value,
            mean=mean,
            scenario_weights=dict(zip(self._models, shares.tolist(), strict=True)),
            scenarios=dict(zip(self._models, cases, strict=True)),
        )


class Rivals(_Scenarios):
    """The worst of several means, or of several risks (Rustem, Becker and Marty, 2000).

    Args:
        scenarios: A dict or a list of vectors, matrices or models. An array or a DataFrame gives
            one scenario for each row.
    """

    def _bind(self, frame: Frame) -> Binding:
        return self._join(self._bind_each(frame), frame)

    def _join(
        self, bindings: list[Binding], frame: Frame, pairs: native.Max | None = None
    ) -> Binding:
        term = native.Max([binding.term for binding in bindings], frame.assets.size)

        def describe(x: Array) -> WorstCase:
            cases = [binding.describe(x) for binding in bindings]
            return self._describe(cases, (pairs or term).shares(x), term.value(x), frame)

        return Binding(term, describe)

    def _in_order_of(self, means: Rivals) -> Rivals:
        """These risks, each in the place of the mean that it is paired with."""
        if len(self._models) != len(means._models):
            raise InputError(
                f"paired=True needs as many risks ({len(self._models)}) as means "
                f"({len(means._models)})"
            )
        if not (self._by_name and means._by_name):
            return self
        if lone := [name for name in means._models if name not in self._models]:
            raise InputError(f"paired=True, but no risk is named {listing(lone)}")
        return Rivals({name: self._models[name] for name in means._models})


def bind_pairs(
    means: Rivals, risks: Rivals, risk_aversion: float, frame: Frame
) -> tuple[native.Max, Binding, Binding]:
    """The worst of each pair's own objective, and the two sides' bindings with its weights."""
    returns, dangers = means._bind_each(frame), risks._bind_each(frame)
    pairs = native.Max(
        [
            native.weighted_sum([(1.0, a.term), (risk_aversion, b.term)])
            for a, b in zip(returns, dangers, strict=True)
        ],
        frame.assets.size,
    )
    return pairs, means._join(returns, frame, pairs), risks._join(dangers, frame, pairs)


class Pooled(_Scenarios):
    """A fixed blend of several means or risks: what `Rivals` is an alternative to.

    Args:
        scenarios: As for `Rivals`.
        weights: By name or place, summing to 1; equal by default.
    """

    def __init__(
        self, scenarios: Any, weights: Mapping[Hashable, float] | Sequence[float] | None = None
    ) -> None:
        super().__init__(scenarios)
        count = len(self._models)
        given = PerAsset.read(1 / count if weights is None else weights, "weights")
        values = np.full(count, given.values) if given.values.ndim == 0 else given.values
        if given.labels is not None:
            if odd := set(given.labels) ^ set(self._models):
                raise InputError(f"weights and scenarios disagree on the name {listing(odd)}")
            values = values[[given.labels.index(name) for name in self._models]]
        self._weights = as_probabilities(values, "weights", count)

    def _bind(self, frame: Frame) -> Binding:
        bindings = self._bind_each(frame)
        term = native.weighted_sum(
            [(float(w), b.term) for w, b in zip(self._weights, bindings, strict=True)]
        )

        def describe(x: Array) -> WorstCase:
            cases = [binding.describe(x) for binding in bindings]
            return self._describe(cases, self._weights, term.value(x), frame)

        return Binding(term, describe)


class Relative(Model):
    """A mean or a risk of the active weights ``x - benchmark``.

    Args:
        model: Any mean or risk.
        benchmark: Weights; none by default.
        hurdle: For a mean, a further return to subtract, such as that of an index or of cash.
    """

    def __init__(self, model: Any, benchmark: Any = None, *, hurdle: float = 0.0) -> None:
        self._model = as_model(model, "model")
        self._role = self._model._role
        self._benchmark = PerAsset.read(0.0 if benchmark is None else benchmark, "benchmark")
        self._hurdle = as_number(hurdle, "hurdle")
        if self._hurdle and self._role == "risk":
            raise InputError("a hurdle applies to a mean, not to a risk")

    def _axes(self) -> list[Axis]:
        return self._model._axes()

    def _inside(self, model: Model) -> Relative:
        """The same benchmark and hurdle around another model."""
        other = Relative(model, hurdle=self._hurdle)
        other._benchmark = self._benchmark
        return other

    def _bind(self, frame: Frame) -> Binding:
        origin = frame.origin + frame.assets.align(self._benchmark, default=0.0)
        inner = self._model._bind(frame._replace(origin=origin))

        def describe(x: Array) -> WorstCase:
            case = inner.describe(x)
            return replace(case, value=case.value - self._hurdle)

        return Binding(native.weighted_sum([(1.0, inner.term)], self._hurdle), describe)


def as_rivals(model: Model | None) -> Rivals | None:
    """The model as `Rivals`, with a shared benchmark moved inside; None if it has no rivals."""
    if isinstance(model, Relative) and (inner := as_rivals(model._model)) is not None:
        moved = [model._inside(rival) for rival in inner._models.values()]
        return Rivals(dict(zip(inner.names, moved, strict=True)) if inner._by_name else moved)
    return model if isinstance(model, Rivals) else None
