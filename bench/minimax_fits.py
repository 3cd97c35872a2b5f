"""Nonlinear models fitted to synthetic curves. Each gives the errors, a start and the Jacobian."""

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from minimax_problems import Function
from workloads import Array

Fit = tuple[Function, Array, Function]


def _linked(basis: Array, target: Array, link: Function, slope: Function) -> Fit:
    def jac(x: Array) -> Array:
        return basis * slope(basis @ x)[:, None]

    return lambda x: link(basis @ x) - target, np.zeros(basis.shape[1]), jac


def _units(t: Array, target: Array, unit: Function, slope: Function, start: Array) -> Fit:
    """The sum of a * unit(b * t + c), where x is (a, b, c)."""

    def fun(x: Array) -> Array:
        a, b, c = x.reshape(3, -1)
        return unit(np.outer(t, b) + c) @ a - target

    def jac(x: Array) -> Array:
        a, b, c = x.reshape(3, -1)
        inputs = np.outer(t, b) + c
        rates = a * slope(inputs)
        return np.hstack([unit(inputs), rates * t[:, None], rates])

    return fun, start, jac


def _spread(heights: Array) -> Array:
    """A start with units side by side."""
    count = len(heights)
    return np.r_[heights, np.full(count, count / 2), np.linspace(0.45, -0.45, count) * count]


def _bell(z: Array) -> Array:
    return np.exp(-z * z)


def _tanh_slope(z: Array) -> Array:
    return 1 - np.tanh(z) ** 2


def exponential_of_series(points: int, terms: int) -> Fit:
    t = np.linspace(-1, 1, points)
    return _linked(chebvander(t, terms - 1), 1 + np.abs(t - 0.2), np.exp, np.exp)


def tanh_of_basis(points: int, terms: int) -> Fit:
    t = np.linspace(-1, 1, points)
    basis = _bell((t[:, None] - np.linspace(-1, 1, terms)) * terms / 4)
    return _linked(basis, 0.8 * np.sin(5 * t) * np.abs(t), np.tanh, _tanh_slope)


def exponentials(points: int, terms: int) -> Fit:
    t = np.linspace(1, 21, points)

    def jac(x: Array) -> Array:
        decays = np.exp(-np.outer(t, x[terms:]))
        return np.hstack([decays, -decays * np.outer(t, x[:terms])])

    start = np.r_[np.full(terms, 1 / terms), np.geomspace(0.05, 2, terms)]
    return lambda x: np.exp(-np.outer(t, x[terms:])) @ x[:terms] - 1 / t, start, jac


def rational(points: int, degree: int) -> Fit:
    t = np.linspace(-1, 1, points)
    basis = chebvander(t, degree)

    def parts(x: Array) -> tuple[Array, Array]:
        return basis @ x[: degree + 1], 1 + basis[:, 1:] @ x[degree + 1 :]

    def jac(x: Array) -> Array:
        above, below = parts(x)
        return np.hstack([basis, -basis[:, 1:] * (above / below)[:, None]]) / below[:, None]

    return lambda x: np.divide(*parts(x)) - np.abs(t - 0.2), np.r_[0.5, np.zeros(2 * degree)], jac


def gaussians(points: int, terms: int) -> Fit:
    t, start = np.linspace(-1, 1, points), _spread(np.ones(terms))
    return _units(t, 1 + np.abs(t - 0.2), _bell, lambda z: -2 * z * _bell(z), start)


def sinusoids(points: int, terms: int) -> Fit:
    t = np.linspace(-1, 1, points)
    start = np.r_[np.full(terms, 0.1), 1 + 2.5 * np.arange(terms), np.ones(terms)]
    return _units(t, np.abs(t - 0.2), np.sin, np.cos, start)


def network(points: int, units: int) -> Fit:
    t, start = np.linspace(-1, 1, points), _spread(np.random.default_rng(0).normal(0, 0.3, units))
    return _units(t, np.sin(4 * t) * np.exp(t), np.tanh, _tanh_slope, start)
