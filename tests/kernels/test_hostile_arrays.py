"""Empty, strided, read-only and non-finite arrays give the right answer or an `InputError`."""

import numpy as np
import pytest

import seawall as sw
from seawall import kernels


def problems(rng, sizes=None):
    n, m = sizes or rng.integers(1, 11, 2)
    root = rng.normal(size=(n + 1, n))
    P, q, A, ones = root.T @ root, rng.normal(size=n), rng.normal(size=(m, n)), np.ones(n)
    return {
        "solve_qp": (lambda *a: kernels.solve_qp(*a).objective, [P, q, A, -np.ones(m), np.ones(m)]),
        "cvar": (lambda *a: kernels.cvar(a[0], a[1], 0.5, a[2]).value, [A, q, np.full(m, 1 / m)]),
        "smoothed_cvar": (lambda *a: kernels.smoothed_cvar(*a, epsilon=0.5).hessian, [A, q]),
        "vertices": (lambda *a: kernels.maximize_over_vertices(*a).value, [P, q, -ones, ones]),
        "bfgs_update": (kernels.bfgs_update, [np.linalg.cholesky(P), q, rng.normal(size=n)]),
    }


def disguised(array, rng):
    """The same numbers, read-only, with strides that may be wide, negative or transposed."""
    steps = tuple(slice(None, None, step) for step in rng.choice([1, 3, -2], array.ndim))
    view = np.zeros(3 * np.array(array.shape), order=rng.choice(["C", "F"]))[steps]
    view = view[tuple(map(slice, array.shape))]
    view[...] = array
    view.flags.writeable = False
    return view


@pytest.mark.parametrize("name", problems(np.random.default_rng(0)))
@pytest.mark.parametrize("seed", range(12))
def test_hostile_arrays(name, seed):
    rng = np.random.default_rng(seed)
    kernel, arrays = problems(rng)[name]
    assert kernel(*(disguised(array, rng) for array in arrays)) == pytest.approx(kernel(*arrays))
    for k, array in enumerate(arrays):
        spoiled = array.copy()
        spoiled.flat[rng.integers(array.size)] = rng.choice(
            [np.nan, np.inf, -np.inf] if k < 2 else [np.nan]
        )
        for bad in (spoiled, array[..., :0]):
            with pytest.raises(sw.InputError):
                kernel(*arrays[:k], disguised(bad, rng), *arrays[k + 1 :])


@pytest.mark.parametrize("name", problems(np.random.default_rng(0)))
@pytest.mark.parametrize("sizes", [(1, 1), (1, 4), (4, 1)])
def test_an_axis_of_length_one_may_be_reversed(name, sizes):
    kernel, arrays = problems(np.random.default_rng(0), sizes)[name]
    flipped = [np.flip(a, [axis for axis, size in enumerate(a.shape) if size == 1]) for a in arrays]
    assert kernel(*flipped) == pytest.approx(kernel(*arrays))
