"""The worst case over several sets and both signs of f.

A scenario gains a last entry, its tag, which says whose it is. Each piece is then smooth in x even
where |f| is not, and the solvers need know nothing of unions or magnitudes.
"""

import numpy as np

from seawall._base.checks import Array
from seawall.solvers._shared.payoff import Payoff
from seawall.solvers.continuous._adversaries import Adversary, Finds
from seawall.solvers.continuous._sets import Box, UncertaintySet


def tagged(scenarios: Array, tag: int) -> Array:
    return np.column_stack([scenarios, np.full(len(scenarios), tag)])


def tagged_hull(parts: list[UncertaintySet]) -> Box:
    """A box around the tagged scenarios, in whose units different tags are far apart."""
    hull = Box(
        np.append(np.min([part.lower for part in parts], axis=0), 0),
        np.append(np.max([part.upper for part in parts], axis=0), len(parts) - 1),
    )
    hull.scale = np.append(np.min([part.scale for part in parts], axis=0), 1)
    return hull


class TaggedPayoff(Payoff):
    """f times the sign that belongs to each scenario's tag."""

    def __init__(self, plain: Payoff, signs: Array) -> None:
        super().__init__(plain.values, None, None, ())
        self._plain, self._signs = plain, signs
        self.has_gradient_x, self.has_gradient_y = plain.has_gradient_x, plain.has_gradient_y

    def values(self, x: Array, scenarios: Array) -> Array:
        self.nfev += len(scenarios)
        signs: Array = self._signs[scenarios[:, -1].astype(int)]
        return signs * self._plain.values(x, scenarios[:, :-1])

    def gradient_x(self, x: Array, y: Array) -> Array | None:
        return self._signed(self._plain.gradient_x(x, y[:-1]), y)

    def gradient_y(self, x: Array, y: Array) -> Array | None:
        return self._signed(self._plain.gradient_y(x, y[:-1]), y)

    def _signed(self, gradient: Array | None, y: Array) -> Array | None:
        return None if gradient is None else float(self._signs[int(y[-1])]) * gradient


class _MemberPayoff(Payoff):
    """A tagged payoff as one member sees it, without the tag."""

    def __init__(self, whole: Payoff, tag: int) -> None:
        super().__init__(whole.values, None, None, ())
        self._whole, self._tag = whole, tag
        self.has_gradient_y = whole.has_gradient_y

    def values(self, x: Array, scenarios: Array) -> Array:
        return self._whole.values(x, tagged(scenarios, self._tag))

    def gradient_y(self, x: Array, y: Array) -> Array | None:
        return self._whole.gradient_y(x, np.append(y, self._tag))


class Coalition(Adversary):
    """One adversary for each tag. The worst case is certified if all of theirs are."""

    def __init__(self, adversaries: list[Adversary], firsts: list[Array]) -> None:
        self._adversaries = adversaries
        self._latest = [y[None] for y in firsts]  # where to start if no start has that tag
        self.is_mobile = any(adversary.is_mobile for adversary in adversaries)

    def members(self) -> list[Adversary]:
        return [member for adversary in self._adversaries for member in adversary.members()]

    def search(self, payoff: Payoff, x: Array, starts: Array, thorough: bool) -> Finds:
        found = []
        for tag, adversary in enumerate(self._adversaries):
            own = starts[starts[:, -1] == tag, :-1]
            own = own if len(own) else self._latest[tag]
            found.append(finds := adversary.search(_MemberPayoff(payoff, tag), x, own, thorough))
            if np.isfinite(finds.values).all():
                self._latest[tag] = finds.best(1).scenarios
        values = np.concatenate([finds.values for finds in found])
        scenarios = np.concatenate([tagged(finds.scenarios, k) for k, finds in enumerate(found)])
        shortfall = max(finds.values.max() + finds.shortfall for finds in found) - values.max()
        self.is_mobile = any(adversary.is_mobile for adversary in self._adversaries)
        has_failed = any(finds.has_failed for finds in found)
        return Finds(scenarios, values, float(shortfall), has_failed).best(len(values))
