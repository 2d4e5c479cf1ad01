"""The log-likelihood on a lattice that follows the parameters, and its check on a finer one."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from inma._base.limits import TooCostly
from inma._base.typing import Floats, Integers, Values
from inma._filter.chain import Chain
from inma._filter.dynamics import Dynamics
from inma._filter.graph import Swap
from inma._filter.lattice import Accuracy, Windows
from inma._filter.product import Product
from inma._filter.windows import Impossible, Search

# Two lattices must agree to a third of the 1e-8 that is promised. Rounding adds so much for each
# count, so much of the value, and so much of each count's log k!.
_AGREEMENT, _BY_COUNT, _BY_VALUE, _BY_FACTORIAL = 3e-9, 2e-12, 1e-13, 1e-15
# A lattice still serves if the peak has moved by this share of its standard deviation, which is
# taken to be at least that of a count of so many.
_SAME_PEAK, _SMALL_COUNT = 0.1, 100
# Old windows are tried first if no innovation mean has moved by more than this many times its
# square root, but only for a few rounds.
_SMALL_MOVE, _WARM_ROUNDS = 2.0, 3
# A point on a boundary needs its own lattice if that of its stencil gives it a log-likelihood this
# far from the centre's.
_FAR_FROM_THE_CENTRE = 0.1


def tolerance(counts: Integers, value: float) -> float:
    """Return how closely two lattices must agree, allowing for rounding in a user's log k!."""
    large = counts[counts > 1].astype(float)
    rounding = _BY_FACTORIAL * np.linalg.norm(large * np.log(large))
    return float(_AGREEMENT + _BY_COUNT * counts.size + _BY_VALUE * abs(value) + rounding)


def _point(values: Values, at: int) -> Values:
    return {name: value[..., at : at + 1].copy() for name, value in values.items()}


def _same_peak(values: Values, earlier: Search, windows: Windows) -> bool:
    """Tell whether the parameters have moved the peak by only a small part of its width."""
    share = _SAME_PEAK / (int(windows.high.max(initial=0)) + _SMALL_COUNT) ** 0.5
    new, old = (np.concatenate([*each.values()], axis=None) for each in (values, earlier.values))
    return bool((abs(new - old) <= share * np.minimum(abs(old), abs(1 - old))).all())


@dataclass(eq=False)
class LatticePlan:
    """The weighted sum of a chain's segments, as a function of the parameters.

    ``chain_at`` gives the chain with some swaps, and ``ceilings_at`` says how far to look at
    first for a missing count.
    """

    dynamics: Dynamics
    chain_at: Callable[[tuple[Swap, ...]], Chain]
    weights: Integers
    ceilings_at: Callable[[Values], Integers]
    accuracy: Accuracy
    last: tuple[Search, Windows] | None = None
    latest: Product | None = None
    tolerance = staticmethod(tolerance)

    def __call__(self, values: Values) -> Floats:
        """Return the log-likelihood at each parameter point, each on its own lattice."""
        n_points = next(iter(values.values())).shape[-1]
        return np.array([self.value(_point(values, at)) for at in range(n_points)])

    def on_stencil(self, values: Values) -> Floats:
        """Do the same for a point, a centre and the centre's neighbours, which share a lattice."""
        n_points = next(iter(values.values())).shape[-1]
        try:
            product = self.product(_point(values, 1))
        except Impossible:
            return np.full(n_points, -np.inf)
        nearby = {name: value[..., 1:] for name, value in values.items()}
        logs, point = self.weights @ product.sums(nearby).totals, _point(values, 0)
        centred = all((value[..., 0] == value[..., 1]).all() for value in values.values())
        own = logs[0] if centred else self.weights @ product.sums(point).totals[:, 0]
        is_near = abs(own - logs[0]) < _FAR_FROM_THE_CENTRE
        return np.append(own if is_near else self.value(point), logs)

    def product(self, values: Values, afresh: bool = False) -> Product:
        """Return the tables on a lattice that suits one parameter point."""
        chain = self.chain_at(self.dynamics.swaps(values))
        last = self.last if self.last and self.last[0].chain is chain and not afresh else None
        if last and self.latest and _same_peak(values, *last):
            return self.latest
        search = Search(chain, values, self.accuracy, one_peak=self.dynamics.has_one_peak(values))
        self.latest, windows = None, last and self._near(search, *last)
        windows = windows or search.afresh(self.ceilings_at(values), climbs=not afresh)
        self.last, self.latest = (search, windows), search.product(windows)
        return self.latest

    def _near(self, search: Search, earlier: Search, windows: Windows) -> Windows | None:
        """Try to spare the coarse grids, by starting from an earlier search's windows."""
        if found := search.uphill(windows):
            return found
        means, before = map(self.dynamics.new_means, (search.values, earlier.values))
        if (np.abs(means - before) / np.sqrt(means + 1)).max() < _SMALL_MOVE:
            with suppress(Impossible, TooCostly):
                return search.on_grids(windows, rounds=_WARM_ROUNDS)
        return None

    def value(self, values: Values, afresh: bool = False) -> float:
        """Return the log-likelihood at one parameter point, unchecked."""
        try:
            return float(self.weights @ self.product(values, afresh).sums(values).totals[:, 0])
        except Impossible:
            return -np.inf

    def check(self, values: Values) -> tuple[float, "LatticePlan"]:
        """Return the value on a wider and finer lattice, and the plan for that.

        It is found afresh, in case there is a rival peak. Only the first check of a model that has
        none is spared that.
        """
        finer = replace(self, accuracy=self.accuracy.finer(), latest=None)
        is_safe = self.accuracy.checks == 0 and self.dynamics.has_one_peak(values)
        return finer.value(values, afresh=not is_safe), finer
