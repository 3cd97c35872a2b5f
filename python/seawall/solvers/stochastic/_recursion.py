"""The exact maximum of z'Hz/2 + g'z over sign vectors, where H couples past and future weakly.

Cut z in two. Each choice of the later signs is an affine function of the earlier ones, a *piece*.
If H comes from a system with r states, the slopes span only r directions, and just the pieces on
an upper convex hull in r + 1 dimensions can be the best reply to any past. A backward pass finds
these hulls. They give the exact value of every beginning, so a forward pass can list all the
maximisers, including tied ones that the hulls left out.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from seawall._base.checks import Array, Indices

# By rank: hulls in more dimensions are dearer, and beyond these they do not pay.
_MOST_PIECES = (np.inf, 400_000, 400_000, 40_000, 8_000)
_MOST_PIECES_IN_ALL = 4_000_000
_BLOCK = 8  # about 2**_BLOCK pieces are made before each hull
_ROUNDING = 1e-14
_FAR = 30.0
_TABLE_ENTRIES = 2**17


class _Pieces(NamedTuple):
    """Piece i is worth ``levels[i] + z[:cut] @ basis @ slopes[i]``, with the cut at len(basis)."""

    basis: Array
    slopes: Array
    levels: Array

    def best_replies(self, beginnings: Array, block: Array) -> Array:
        """To each beginning followed by each row of `block`. The pairs are too many to form."""
        done = beginnings.shape[1]
        states = (beginnings @ self.basis[:done])[:, None] + block @ self.basis[done:]
        count = len(beginnings) * len(block)
        states = np.column_stack([states.reshape(count, self.basis.shape[1]), np.ones(count)])
        table = np.vstack([self.slopes.T, self.levels])
        rows = max(_TABLE_ENTRIES // len(self.levels), 1)
        parts = [(states[i : i + rows] @ table).max(axis=1) for i in range(0, len(states), rows)]
        return np.concatenate(parts)


def best_signs(H: Array, g: Array, slack: float, most: int) -> Array | None:
    """The best `most` sign vectors within `slack` of the maximum, or None if out of reach."""
    stages = _backward(H, g)
    if stages is None:
        return None
    beginnings, earned = np.empty((1, 0)), np.zeros(1)
    for pieces in reversed(stages):
        done, cut = beginnings.shape[1], len(pieces.basis)
        block, own = _block(H, g, done, cut)
        earned = (earned[:, None] + own + beginnings @ H[:done, done:cut] @ block.T).ravel()
        values = earned + pieces.best_replies(beginnings, block)
        kept = np.argsort(-values, kind="stable")[:most]
        kept = kept[values[kept] >= values[kept[0]] - slack]
        old, new = np.divmod(kept, len(block))
        beginnings, earned = np.hstack([beginnings[old], block[new]]), earned[kept]
    return beginnings


def _backward(H: Array, g: Array) -> list[_Pieces] | None:
    n, total = len(g), 0
    noise = _ROUNDING * (np.abs(H).sum() + np.abs(g).sum()) / max(n, 1)
    stages = [_Pieces(np.empty((n, 0)), np.empty((1, 0)), np.zeros(1))]
    while (cut := len(stages[-1].basis)) > _BLOCK:
        width = max(_BLOCK + 1 - len(stages[-1].levels).bit_length(), 2)
        pieces = _extended(stages[-1], H, g, max(cut - width, _BLOCK), noise)
        rank, count = pieces.basis.shape[1], len(pieces.levels)
        total += count
        if rank >= len(_MOST_PIECES) or count > _MOST_PIECES[rank] or total > _MOST_PIECES_IN_ALL:
            return None
        kept = _envelope(pieces)
        stages.append(_Pieces(pieces.basis, pieces.slopes[kept], pieces.levels[kept]))
    return stages


def _extended(pieces: _Pieces, H: Array, g: Array, cut: int, noise: float) -> _Pieces:
    """Move the cut back, putting each choice of the signs passed in front of each piece."""
    end = len(pieces.basis)
    block, own = _block(H, g, cut, end)
    levels = pieces.levels[:, None] + own + pieces.slopes @ (block @ pieces.basis[cut:]).T
    spanning = np.concatenate([pieces.basis[:cut], H[:cut, cut:end]], axis=1)
    left, sizes, right = np.linalg.svd(spanning, full_matrices=False)
    rank = np.count_nonzero(sizes > noise)
    slopes = _pairs(pieces.slopes, block) @ right[:rank].T
    reach = np.abs(slopes).max(axis=0) + 1e-3
    return _Pieces(left[:, :rank] * (sizes[:rank] * reach), slopes / reach, levels.ravel())


def _envelope(pieces: _Pieces) -> Indices:
    """The pieces that may be the highest for some choice of the earlier signs."""
    from scipy.spatial import ConvexHull, QhullError

    top, rank = pieces.levels.argmax(), pieces.basis.shape[1]
    if rank == 0:
        return np.array([top])
    directions = _directions(rank)
    reach = np.abs(pieces.basis @ directions.T).sum(axis=0)
    unit = reach[:rank].sum()
    points = np.column_stack(
        [pieces.slopes - pieces.slopes[top], (pieces.levels - pieces.levels[top]) / unit]
    )
    rivals = np.flatnonzero(np.abs(points[:, :-1]) @ (reach[:rank] / unit) + points[:, -1] >= 0)
    # These made-up pieces lie below the top one wherever the past can lead, and above all the
    # others a little beyond. They hide what cannot matter, and keep the hull from being flat.
    walls = np.column_stack([_FAR * directions, -_FAR * reach / unit - 0.1])
    try:
        corners = ConvexHull(np.concatenate([points[rivals], walls])).vertices
    except QhullError:
        return rivals  # Keeping too many is safe.
    return np.asarray(rivals[corners[corners < len(rivals)]])


def _block(H: Array, g: Array, first: int, end: int) -> tuple[Array, Array]:
    """Every choice of z[first:end], and what each earns by itself."""
    signs = _all_signs(end - first)
    return signs, ((signs @ H[first:end, first:end] / 2 + g[first:end]) * signs).sum(axis=1)


def _pairs(left: Array, right: Array) -> Array:
    """Each row of `left` followed by each row of `right`."""
    width = left.shape[1]
    pairs = np.empty((len(left), len(right), width + right.shape[1]))
    pairs[:, :, :width], pairs[:, :, width:] = left[:, None], right
    return pairs.reshape(len(left) * len(right), -1)


@functools.cache
def _all_signs(count: int) -> Array:
    return 1.0 - 2 * (np.arange(2**count)[:, None] >> np.arange(count) & 1)


@functools.cache
def _directions(rank: int) -> Array:
    """The axes, then their negatives and the diagonals between them."""
    axes = np.concatenate([np.eye(rank), -np.eye(rank)])
    sums = [a + b for a, b in itertools.combinations(axes, 2) if (a + b).any()]
    return np.vstack([axes, *sums])
