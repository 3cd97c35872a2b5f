"""The choice of adversary, from the set and from what the user says about f."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from seawall._base.checks import Array, as_choice, as_vector
from seawall.solvers._shared.payoff import Payoff
from seawall.solvers.continuous._adversaries import Adversary, Enumerator, Finds
from seawall.solvers.continuous._climbing import Climber, Multistart
from seawall.solvers.continuous._coalition import Coalition, TaggedPayoff, tagged, tagged_hull
from seawall.solvers.continuous._scanning import Scanner
from seawall.solvers.continuous._sets import Ball, Box, UncertaintySet

_OPPOSITE = {"concave": "convex", "convex": "concave", None: None}


class Opponent(NamedTuple):
    """An adversary, the payoff and set as it sees them, and the scenario that it starts from."""

    adversary: Adversary
    payoff: Payoff
    domain: UncertaintySet
    first: Array


class _Doubted(Adversary):
    """Gives way to a replacement if a probe beats it, which disproves the declared curvature."""

    def __init__(
        self, declared: Adversary, probes: Array, replacement: Callable[[], Adversary]
    ) -> None:
        self._current, self._replacement = declared, replacement
        self._probes: Array | None = probes
        self.is_mobile = declared.is_mobile

    def members(self) -> list[Adversary]:
        return [self._current]

    def search(self, payoff: Payoff, x: Array, starts: Array, thorough: bool) -> Finds:
        finds = self._current.search(payoff, x, starts, thorough)
        if self._probes is None or not (thorough or self.is_mobile):
            return finds
        probes = payoff.values(x, self._probes)
        margin = 1e-6 * np.ptp(probes) + 1e-12 * abs(probes.max())
        if not probes.max() > finds.values.max() + margin:
            return finds
        if thorough:
            self._current, self._probes, self.is_mobile = self._replacement(), None, True
        return self.search(payoff, x, starts, True)


def as_curvature(value: Any) -> str | None:
    return None if value is None else as_choice(value, "curvature", ["concave", "convex"])


def searcher(
    part: UncertaintySet,
    curvature: str | None,
    vectorized: bool,
    rng: np.random.Generator,
    starts: int,
) -> Adversary:
    """The adversary for one convex set."""

    def explorer() -> Adversary:
        is_interval = part.dimension == 1 and 0 < part.upper[0] - part.lower[0] < np.inf
        if is_interval and isinstance(part, Box):
            return Scanner(part, starts)
        return Multistart(part, rng, starts)

    if curvature is None or (curvature == "convex" and isinstance(part, Ball)):
        return explorer()
    declared = Climber(part) if curvature == "concave" else Enumerator(part, vectorized)
    return _Doubted(declared, np.vstack([part.center, part.sample(rng, 8)]), explorer)


def assemble(
    payoff: Payoff,
    parts: tuple[UncertaintySet, ...],
    choose: Callable[[UncertaintySet, str | None], Adversary],
    curvature: str | None,
    absolute: bool = False,
    y0: ArrayLike | None = None,
) -> Opponent:
    """`choose` gives the adversary for a part, where the payoff has that curvature."""
    if len(parts) == 1 and not absolute:
        return Opponent(choose(parts[0], curvature), payoff, parts[0], _nearest(y0, parts[0]))
    signs = np.tile([1.0, -1.0] if absolute else [1.0], len(parts))
    sets = [part for part in parts for _ in range(1 + absolute)]
    adversaries = [
        choose(part, curvature if sign > 0 else _OPPOSITE[curvature])
        for part, sign in zip(sets, signs, strict=True)
    ]
    firsts = [_nearest(y0, part) for part in sets]
    coalition, first = Coalition(adversaries, firsts), tagged(firsts[0][None], 0)[0]
    return Opponent(coalition, TaggedPayoff(payoff, signs), tagged_hull(sets), first)


def _nearest(y0: ArrayLike | None, part: UncertaintySet) -> Array:
    if y0 is None:
        return part.center
    u = (as_vector(y0, "y0", part.dimension) - part.origin) / part.scale
    return part.repair(part.locate(part.region().project(u)))
