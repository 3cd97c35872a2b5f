"""Normal noise, and weighted points that integrate over it."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from seawall._base.checks import Array, as_count, as_floats, as_vector
from seawall._base.errors import InputError
from seawall.kernels._dispatch import native
from seawall.kernels._matrices import as_semidefinite
from seawall.solvers.stochastic._affine import MAX_DISTURBANCES, as_sizes, squares

REPLICATES = 8

# The grids end at different radii, so that weight beyond them shows in the sampling error.
_GRID_RADII = np.linspace(8, 10, REPLICATES)
_COARSEST_GRID = 1.15
_SOBOL_BITS = 30


class Sample(NamedTuple):
    """Points z, (count, rank), in standard units. Each row of weights is an independent rule."""

    points: Array
    weights: Array


class Normal:
    """Noise v, normal with this mean and covariance.

    Args:
        mean: (m,) or a scalar.
        covariance: (m, m), semidefinite; or the variances, (m,) or a scalar.
        truncation: (m,) or a scalar. A draw with any ``|v - mean|`` beyond this is replaced by
            the mean, as in Parpas et al. (2006), so that f is never called further out.

    Example:
        >>> Normal([0, 1], 0.25).covariance
        array([[0.25, 0.  ],
               [0.  , 0.25]])
    """

    def __init__(
        self, mean: ArrayLike, covariance: ArrayLike, *, truncation: ArrayLike | None = None
    ) -> None:
        spread = as_floats(covariance, "covariance")
        size = len(spread) if spread.ndim else as_floats(mean, "mean").size
        size = as_count(size, "the dimension of the noise", most=MAX_DISTURBANCES)
        if spread.ndim < 2:
            spread = np.diag(as_vector(spread, "covariance", size))
        self.covariance = as_semidefinite(spread, "covariance").copy()
        self.mean = as_vector(mean, "mean", size).copy()
        self.truncation = None if truncation is None else as_sizes(truncation, "truncation", size)
        # v = mean + z @ root, and the root's pivot columns are an upper triangle.
        self._root, self._pivots = native.semidefinite_root(self.covariance)

    def __repr__(self) -> str:
        return f"Normal({self.mean!r}, {self.covariance!r}, truncation={self.truncation!r})"


def as_noise(value: object) -> Normal:
    if not isinstance(value, Normal):
        raise InputError(f"noise must be a seawall.Normal, not {type(value).__name__}")
    return value


def draw(noise: Normal, count: int, rng: np.random.Generator, *, allow_grid: bool) -> Sample:
    """About `count` points in all."""
    rank, each = len(noise._root), count // REPLICATES
    if rank == 0:
        return Sample(np.zeros((1, 0)), np.ones((REPLICATES, 1)))
    log_ball = rank / 2 * math.log(math.pi) - math.lgamma(rank / 2 + 1)
    spacing = float(_GRID_RADII.mean()) * math.exp((log_ball - math.log(each)) / rank)
    if noise.truncation is not None:
        rules = [_truncated(noise, noise.truncation, _sobol(rank, each, rng)) for _ in _GRID_RADII]
    elif allow_grid and spacing <= _COARSEST_GRID:
        rules = [_grid(rank, spacing, radius, rng) for radius in _GRID_RADII]
    else:
        rules = [_widened(_sobol(rank, each, rng)) for _ in _GRID_RADII]
    owners = np.repeat(np.arange(REPLICATES), [len(shares) for _, shares in rules])
    shares = np.concatenate([shares / shares.sum() for _, shares in rules])
    weights = shares * (owners == np.arange(REPLICATES)[:, None])
    return Sample(np.concatenate([points for points, _ in rules]), weights)


def _sobol(rank: int, count: int, rng: np.random.Generator) -> Array:
    from scipy.stats import qmc

    engine = qmc.Sobol(rank, bits=_SOBOL_BITS, rng=rng)
    return np.asarray(engine.random_base2((count - 1).bit_length()) + 0.5 ** (_SOBOL_BITS + 1))


def _grid(rank: int, step: float, radius: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """The trapezoid rule, shifted at random. Its error falls exponentially if f is smooth."""
    reach = math.ceil(radius / step)
    cells = np.indices((2 * reach,) * rank).reshape(rank, -1).T - reach
    points = step * (cells + rng.random(rank))
    points = points[squares(points) <= radius**2]
    return points, np.exp(-squares(points) / 2)


def _widened(uniforms: Array) -> tuple[Array, Array]:
    """A wider normal, reweighted. A squared f has much of its mean in the tails."""
    from scipy.special import ndtri

    width = 1 + 1.5 / uniforms.shape[1]
    points = width * ndtri(uniforms)
    return points, np.exp(-squares(points) * (1 - width**-2) / 2)


def _truncated(noise: Normal, limits: Array, uniforms: Array) -> tuple[Array, Array]:
    """Draw each coordinate within its limits, given the earlier ones (Genz, 1992)."""
    from scipy.special import ndtr, ndtri

    points, weights = np.zeros_like(uniforms), np.ones(len(uniforms))
    for i, j in enumerate(noise._pivots):
        shift, unit = points @ noise._root[:, j], noise._root[i, j]
        low, high = (ndtr((side * limits[j] - shift) / unit) for side in (-1, 1))
        points[:, i] = ndtri((low + uniforms[:, i] * (high - low)).clip(1e-300, 1 - 1e-16))
        weights *= high - low
    inside = (np.abs(points @ noise._root) <= limits).all(axis=1)
    weights = weights[inside] / len(uniforms)
    at_mean = np.zeros((1, uniforms.shape[1]))
    return np.concatenate([points[inside], at_mean]), np.append(weights, 1 - weights.sum())
