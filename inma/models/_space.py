"""A model's parameters as users name them, as optimisers search them and as formulas use them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from operator import mul
from typing import Any

import numpy as np
import pandas as pd

from inma._base.covariates import NO_COVARIATES, Covariates
from inma._base.domains import REAL_LINE, Interval, check_number, on_face, search_bounds
from inma._base.limits import MAX_COUNT
from inma._base.typing import Booleans, Floats, Integers, Numeric, Values
from inma.models._blocks import SEVERAL
from inma.models._family import Family

# The log link stops here, far outside any real use, to keep an optimiser's wild steps finite.
_LARGEST_MEAN = 1000
# A thinning parameter this close to an end of its range is on its way there.
_AT_THE_END = 1e-6


class Space:
    """Maps between three forms of the parameters.

    *Coordinates* lie in a box, with a row for each. *Params* are what users see. *Values* are
    what a model's formulas take: the params themselves, unless there are covariates.
    """

    covariates: Covariates | None = None
    rows: Integers = NO_COVARIATES

    def __init__(self, family: Family) -> None:
        self.family = family
        limits = {name: span for block in family.blocks for name, span in block.limits.items()}
        box = [entry for block in family.blocks for entry in block.box]
        self._lay_out({name: limits[name] for name in family.param_names}, box)

    def _lay_out(self, limits: dict[str, Interval], box: list[tuple[str, Interval]]) -> None:
        self.limits, self.names, self.box = limits, tuple(limits), box
        self.lags = sorted({lag for own in self.family.lags for lag in own})  # of any series
        self.labels = tuple(name for name, _ in box)
        self.lower, self.upper = np.array([search_bounds(span) for _, span in box], float).T.copy()

    def params(self, x: Sequence[Numeric] | Floats) -> Values:
        """Return the params at the given coordinates."""
        params: Values = {}
        start = 0
        for block in self.family.blocks:
            params |= block.natural([x[start + i] for i in range(len(block.box))], params)
            start += len(block.box)
        return params

    def values(self, params: Values) -> Values:
        """Return the values of a batch of params. One that covariates move has rows first."""
        return params

    def at(self, x: Floats) -> Values:
        """Return the values at the given coordinates, which have a column for each point."""
        return self.values(self.params(x))

    def vector(self, x: Floats, names: Iterable[str] = ()) -> Floats:
        """Return the params at the given coordinates, a row each: all, or those named."""
        params = self.params(x)
        return np.array([params[name] for name in names or self.names])

    def coordinates(self, params: Values) -> Floats:
        """Return the coordinates of the params, moved into the box."""
        rows = [row for block in self.family.blocks for row in block.coordinates(params)]
        return self._clip(rows)

    def start(self, guess: Values) -> Floats:
        """Return coordinates, away from the bounds, for a model's rough guess of its values."""
        low, high = self.lower + self.margins / 2, self.upper - self.margins
        return np.asarray(np.minimum(np.maximum(self.coordinates(guess).T, low), high).T)

    @cached_property
    def margins(self) -> Floats:
        """How close to an end of its range a coordinate is near it, if the range is finite."""
        width = self.upper - self.lower
        # A binomial mean may be far below its number of trials, and still not be small.
        return np.where(np.isfinite(width), 0.02 * np.minimum(width, 10), 0.0)

    @cached_property
    def index(self) -> "pd.Index[str]":
        """The names, to label results with."""
        return pd.Index(self.names)

    def ranges(self) -> Floats:
        """Return each parameter's lowest and highest admissible value, as two rows."""
        return np.array([search_bounds(span) for span in self.limits.values()]).T

    def held(self, x: Floats) -> Booleans:
        """Mark the coordinates that lie on a face of the box."""
        return on_face(x, self.lower, self.upper)

    def on_boundary(self, x: Floats) -> tuple[str, ...]:
        """Name the parameters that a boundary of the admissible region holds in place."""
        held = self.held(x)
        if not held.any():
            return ()
        names = {label for label, flag in zip(self.labels, held, strict=True) if flag}
        lowest, highest = self.ranges()
        at_limit = on_face(self.vector(x[:, None])[:, 0], lowest, highest) & (SEVERAL in names)
        return tuple(n for n, flag in zip(self.names, at_limit, strict=True) if flag or n in names)

    def parse(self, params: Any) -> dict[str, float]:
        """Check a user's params."""
        if not isinstance(params, Mapping | pd.Series):
            raise ValueError(
                f"params is a {type(params).__name__}, but must be a dict or a Series with the "
                f"keys {', '.join(self.names)}."
            )
        given = self.family.without_redundant(dict(params.items()))
        faults = [f"has no parameter {name!r}" for name in given if name not in self.limits]
        faults += [f"needs {name!r}" for name in self.names if name not in given]
        if faults:
            listed = ", ".join(self.names)
            raise ValueError(
                f"{self.family!r} {' and '.join(faults)}. Its parameters are {listed}."
            )
        checked = {name: check_number(name, given[name], s) for name, s in self.limits.items()}
        for block in self.family.blocks:
            if block.limits.keys() <= checked.keys():  # covariates have replaced none of them
                block.check(checked)
        return checked

    def parse_fixed(self, fixed: Any) -> dict[str, float]:
        """Check a user's values to hold."""
        if not isinstance(fixed, Mapping | pd.Series) or set(fixed.keys()) - set(self.names):
            raise ValueError(
                f"fixed is {fixed!r:.200}, but must be a dict of values for some of "
                f"{', '.join(self.names)}."
            )
        return {n: check_number(n, fixed[n], s) for n, s in self.limits.items() if n in fixed}

    def values_of(self, params: Any) -> Values:
        """Check a user's params, and return their values at one parameter point."""
        return self.values({name: np.array([v]) for name, v in self.parse(params).items()})

    def _clip(self, rows: Sequence[Numeric]) -> Floats:
        zeros = np.zeros(np.shape(sum(rows)))  # the shape that they broadcast to
        x = np.array([row + zeros for row in rows])
        return np.asarray(np.minimum(np.maximum(x.T, self.lower), self.upper).T)


class _Regression:
    """A linear predictor, through which covariates move ``target``: here an innovation's mean.

    The link is the log, and subclasses have others. ``matrix`` holds the ``columns`` by distinct
    row. The search sees them standardised, so that no scale slows it: a slope's coordinate is its
    effect per standard deviation, and the intercept's includes the typical effect of the rest.
    """

    # The other parameters are searched as if the predictor had this value, at which the target's
    # own coordinate would be its exponential.
    neutral = 0.0

    def __init__(self, family: Family, target: str, columns: Covariates, matrix: Floats) -> None:
        levels = [level for block in family.blocks for level in block.levels]
        prefix = "" if levels == [target] else f"{target}:"
        series = levels.index(target) if target in levels else 0
        self.target, self._family, self._matrix = target, family, matrix
        self._block = next(block for block in family.blocks if target in block.limits)
        self._centre, deviations = columns.standardisation
        self._offset = 0.0 if columns.offset is None else columns.distinct[1][:, [-series]]
        self._typical_offset = columns.typical_offsets[series]
        self._slopes = [prefix + name for name in columns.names]
        # The new parameters, each with the factor that makes it a coordinate.
        self.coefficients = list(zip(self._slopes, deviations, strict=True))
        self.intercept = target if family.covariates_scale_the_mean else f"{prefix}const"
        if self.intercept != target:
            self.coefficients.insert(0, (self.intercept, 1.0))

    def link(self, linear: Numeric, params: Values) -> Numeric:
        """Return the target at a value of the predictor."""
        # The bounds, far outside any real use, only keep an optimiser's wild steps finite.
        return self._block.level_at(np.exp(np.clip(linear, -600, np.log(100 * MAX_COUNT))), params)

    def first_intercept(self, guess: Values) -> Numeric:
        """Return the intercept that suits a guess which ignores the covariates."""
        return np.log(self._block.mean_at(self.target, guess))

    def values(self, params: Values) -> Values:
        """Return what the covariates move, by distinct row and parameter point."""
        return {self.target: self.link(params[self.intercept] + self._effect(params), params)}

    def shifted(self, params: Values, sign: int) -> Numeric:
        """Return the intercept with the typical effect added, or with a sign of -1 taken out."""
        return params[self.intercept] + sign * self._typical_effect(params)

    def _effect(self, params: Values) -> Numeric:
        slopes = [params[name] for name in self._slopes]
        return self._offset + (self._matrix @ np.array(slopes) if slopes else 0.0)

    def _typical_effect(self, params: Values) -> Numeric:
        return sum(map(mul, self._centre, map(params.get, self._slopes)), self._typical_offset)


class _Thinning(_Regression):
    """The link is the logit where the target is a probability, and the log where it is a mean."""

    neutral = -np.inf  # nothing survives, so that the level is searched as the innovation mean

    def link(self, linear: Numeric, params: Values) -> Numeric:
        logs = -np.logaddexp(0, -linear) if self._family.thinning_link == "logit" else linear
        return np.exp(np.minimum(logs, np.log(_LARGEST_MEAN)))

    def first_intercept(self, guess: Values) -> Numeric:
        beta = np.clip(guess[self.target], 0.05, 0.9)
        return np.log(beta / (1 - beta) if self._family.thinning_link == "logit" else beta)


class _Scale(_Regression):
    """The value ``scale`` multiplies the whole conditional mean. The target is the intercept."""

    def first_intercept(self, guess: Values) -> Numeric:
        return guess[self.target]

    def values(self, params: Values) -> Values:
        return {"scale": np.exp(np.clip(self._effect(params) + 0 * params[self.target], -300, 300))}

    def shifted(self, params: Values, sign: int) -> Numeric:
        return self._block.rescaled(self.target, params, sign * self._typical_effect(params))


def _regressions(family: Family, covariates: Covariates) -> Iterator[_Regression]:
    matrix, offsets, rows = covariates.distinct
    if offsets.shape[1] > family.n_series:
        raise ValueError(f"offset has two columns, but {family!r} is a model of one series.")
    if covariates.names or covariates.offset is not None:
        levels = [level for block in family.blocks for level in block.levels]
        if not (family.takes_covariates and levels):
            raise ValueError(
                f"{family!r} takes no covariates or offset. INGARCH does, and so do INMA, INAR, "
                "INARMA, BINMA and BINAR with innovations whose mean has a formula and can be any "
                "positive number."
            )
        kind = _Scale if family.covariates_scale_the_mean else _Regression
        yield from (kind(family, level, covariates, matrix) for level in levels)
    if columns := covariates.thinning:
        matrix = columns.matrix[np.unique(rows, return_index=True)[1]]
        yield from (_Thinning(family, name, columns, matrix) for name in family.thinning_names)


class _CovariateSpace(Space):
    """A family's space with the coefficients of its regressions, whose coordinates come last."""

    def __init__(self, family: Family, covariates: Covariates) -> None:
        self.family, self.covariates, self._plain = family, covariates, Space(family)
        self.rows, self._parts = covariates.distinct[-1], list(_regressions(family, covariates))
        # The parameters whose place the coefficients take.
        self._replaced = {p.target: p for p in self._parts if p.intercept != p.target}
        self._scales: dict[str, float] = {}
        for name, scale in (pair for each in self._parts for pair in each.coefficients):
            if name in self._scales or name in self._plain.names:
                raise ValueError(
                    f"The coefficient of {name.rpartition(':')[2]!r} has a parameter's name, "
                    f"{name!r}; rename the covariate."
                )
            self._scales[name] = scale
        instead = {name: dict(each.coefficients) for name, each in self._replaced.items()}
        names = [new for name in self._plain.names for new in instead.get(name, [name])]
        limits = {name: self._plain.limits.get(name, REAL_LINE) for name in (*names, *self._scales)}
        box = [entry for entry in self._plain.box if entry[0] not in self._replaced]
        self._lay_out(limits, box + [(name, REAL_LINE) for name in self._scales])

    def _shifted(self, params: Values, sign: int) -> Values:
        return params | {each.intercept: each.shifted(params, sign) for each in self._parts}

    def params(self, x: Sequence[Numeric] | Floats) -> Values:
        rows = iter(x)
        held = {n: np.full_like(x[0], np.exp(each.neutral)) for n, each in self._replaced.items()}
        plain = [held[label] if label in held else next(rows) for label in self._plain.labels]
        coefficients = {name: next(rows) / scale for name, scale in self._scales.items()}
        return self._shifted(self._kept(self._plain.params(plain)) | coefficients, -1)

    def _kept(self, params: Values) -> Values:
        return {name: params[name] for name in self._plain.names if name not in self._replaced}

    def values(self, params: Values) -> Values:
        values = self._kept(params)
        for each in self._parts:
            values |= each.values(params)
        return values

    def coordinates(self, params: Values) -> Floats:
        centred = self._shifted(params, 1)
        held = {name: each.link(each.neutral, params) for name, each in self._replaced.items()}
        plain = zip(self._plain.labels, self._plain.coordinates(centred | held), strict=True)
        rows = [row for label, row in plain if label not in held]
        return self._clip(rows + [scale * centred[name] for name, scale in self._scales.items()])

    def start(self, guess: Values) -> Floats:
        firsts = {each.intercept: each.first_intercept(guess) for each in self._parts}
        return super().start(self._shifted(guess | dict.fromkeys(self._scales, 0.0) | firsts, -1))

    def ranges(self) -> Floats:
        ranges = super().ranges()
        for each in self._parts:  # a rate for each of millions can be tiny
            ranges[0, self.names.index(each.intercept)] = self.limits[each.intercept].lower
        return ranges

    def on_boundary(self, x: Floats) -> tuple[str, ...]:
        """Add the coefficients that run to infinity, as they take a thinning to 0 or 1."""
        held = set(super().on_boundary(x))
        highest = 1 - _AT_THE_END if self.family.thinning_link == "logit" else np.inf
        for name in self.family.thinning_names:
            by_row = self._replaced[name].values(self.params(x[:, None]))[name]
            if by_row.min() < _AT_THE_END or by_row.max() > highest:
                held.update(dict(self._replaced[name].coefficients))
        return tuple(name for name in self.names if name in held)


def with_covariates(space: Space, covariates: Covariates | None) -> Space:
    """Return the space of the same model with these covariates, or ``space`` if there are none."""
    if covariates is None:
        return space
    family = space.family.thinning_by_time if covariates.thinning else space.family
    return _CovariateSpace(family, covariates)
