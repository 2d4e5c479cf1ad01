"""Innovation distributions and thinning operators as parts of a model: blocks of parameters."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from inma._base import domains
from inma._base.domains import POSITIVE, Interval, check_choice, check_integer, check_number
from inma._base.limits import MAX_COUNT, MAX_LAG
from inma._base.typing import Floats, Numeric, Values
from inma.distributions import (
    Binomial,
    BivariateGeneralizedPoisson,
    BivariateNegativeBinomialI,
    BivariatePoisson,
    JointLaw,
    Law,
)
from inma.distributions._consistency import check_independent_domains, check_laws, examples
from inma.distributions._parameters import known_fields, unchecked
from inma.distributions._univariate import LAWS
from inma.models._blocks import Block
from inma.operators._consistency import check_operator
from inma.operators._thinning import THINNINGS, Operator, Thinning, operator_of

JOINT_LAWS: dict[str, type[JointLaw]] = {
    "poisson": BivariatePoisson,
    "negbin": BivariateNegativeBinomialI,
    "genpoisson": BivariateGeneralizedPoisson,
}


def check_order(p: Any, lags: Any) -> dict[str, Any]:
    """Return the fields ``p``, the longest lag, and ``lags``, which is None if it is 1 to p."""
    p = check_integer("p", p, 1, MAX_LAG)
    if lags is None:
        return {"p": p, "lags": None}
    checked = domains.check_lags("lags", lags, MAX_LAG)
    if p not in (1, checked[-1]):
        raise ValueError(
            f"p is {p}, but the longest of lags is {checked[-1]}. Give only one of them."
        )
    return {"p": checked[-1], "lags": None if len(checked) == checked[-1] else checked}


def check_part(role: str, given: Any, base: type, ours: Mapping[str, type]) -> Any:
    """Check an option that takes a name, a subclass of ``base`` or an instance of one.

    The package's own classes are returned as their names.
    """
    kind = given if isinstance(given, type) else type(given)
    if issubclass(kind, base):
        if given is not kind and kind.__hash__ is None:
            raise ValueError(f"{kind.__name__} must be a frozen dataclass.")
        return next((name for name, shipped in ours.items() if shipped is kind), given)
    try:
        return check_choice(role, given, ours)
    except ValueError as error:
        raise ValueError(f"{error} A subclass of {base.__name__} will do too.") from None


def check_innovation(innovation: Any, size: Any) -> dict[str, Any]:
    """Return the fields ``innovation`` and ``size`` of a model of one series."""
    if type(innovation) is Binomial and size is None:
        size = innovation.size
    innovation = check_part("innovation", innovation, Law, LAWS)
    if innovation == "binomial":
        if size is None:
            raise ValueError("Binomial innovations need their number of trials, such as size=5.")
        size = check_integer("size", size, 1, MAX_COUNT)
    elif size is not None:
        if innovation != "negbin":
            raise ValueError(
                f"size is {size!r}, but only 'binomial' and 'negbin' innovations have one."
            )
        size = check_number("size", size, POSITIVE)
        size = int(size) if size.is_integer() else size
    return {"innovation": innovation, "size": size}


def check_options(options: dict[str, Any]) -> None:
    """Check the options that several models share, and put each in its one canonical form."""
    if "lags" in options:
        options |= check_order(options["p"], options["lags"])
    if "size" in options:
        options |= check_innovation(options["innovation"], options["size"])
    elif "innovation" in options:
        options["innovation"] = check_part(
            "innovation", options["innovation"], JointLaw, JOINT_LAWS
        )
    if "thinning" in options:
        options["thinning"] = check_part("thinning", options["thinning"], Thinning, THINNINGS)


class _Part(Block):
    """The estimated fields of a class that a model got by name, as a class or as an instance."""

    def __init__(self, role: str, given: Any, ours: Mapping[str, type], **fixed: Any) -> None:
        self.is_users = self.restricts_counts = not isinstance(given, str)
        self._known = known_fields(given, role) if self.is_users else fixed
        kind: Any = ours.get(given) or (given if isinstance(given, type) else type(given))
        self.kind: Any = kind
        super().__init__({k: v for k, v in kind.domains.items() if k not in fixed})

    def _fields(self, values: Values) -> Values:
        return {name: values[name] for name in self.limits} | self._known

    def law(self, values: Values) -> Any:
        """Return the distribution at the given parameters."""
        return unchecked(self.kind, **self._fields(values))

    def _examples(self) -> list[Any]:
        return examples(self.kind, self.limits, self._known)


class ThinningShape(_Part):
    """The parameters of a thinning operator other than beta. The package's own have none."""

    def __init__(self, thinning: Any) -> None:
        super().__init__("thinning", thinning, THINNINGS, beta=None)
        if self.is_users:
            check_operator(self.kind, self.limits, self._known)
        self.link = self.operator(dict.fromkeys(self.limits)).link

    def operator(self, values: Values) -> Operator:
        """Return the operator at the given parameters."""
        return operator_of(self.kind, self._fields(values))

    def guess(self) -> Values:
        """Return parameters to start from."""
        return {name: domains.value_inside(span, 0.25) for name, span in self.limits.items()}


class Innovation(_Part):
    """The parameters of a distribution of one count, searched through its mean where possible.

    Where the mean is unbounded the coordinate is the mean times ``gain``. For a moving average
    that is the mean of the series, which the data fix whatever the thinning is.
    """

    def __init__(
        self, innovation: Any, size: Any = None, gain: Callable[[Values], Numeric] | None = None
    ) -> None:
        fixed = {} if size is None else {"size" if innovation == "binomial" else "r": size}
        super().__init__("innovation", innovation, LAWS, **fixed)
        self._level = self.kind.level
        self._means: Interval = self.law(dict.fromkeys(self.limits, np.nan)).mean_range
        self._through_mean = True
        self.restricts_counts |= self._means != POSITIVE
        if self.is_users:
            check_laws(laws := self._examples())
            # To find the level from a mean that is itself a sum would take a sum for each trial.
            is_stated = self.kind.mean is not Law.mean
            self._through_mean = is_stated and all(map(self._level_gives_any_mean, laws))
        if self._through_mean:
            self.box = list({**self.limits, self._level: self._means}.items())
            self.levels = (self._level,) if self._means == POSITIVE else ()
        self._gain = gain if self.levels else None
        self._reciprocals = [name for name in self.kind.reciprocals if name in self.limits]

    @np.errstate(all="ignore")
    def _level_gives_any_mean(self, law: Law) -> bool:
        """Whether the level and the mean determine each other across ``mean_range``."""
        level, span = getattr(law, self._level), self._means
        means = np.array(
            [domains.value_inside(span, share) for share in (0.001, 0.1, 0.5, 0.9, 0.999)]
        )
        found = self.law(vars(law) | {self._level: self.level_at(means, vars(law))}).mean
        return np.allclose(found, means) and np.allclose(self.level_at(law.mean, vars(law)), level)

    def guess(self, mean: Numeric, variance: Numeric) -> Values:
        """Return parameters with roughly this mean and variance."""
        margin = 0.02 if self._means.lower else 0.0
        mean = np.maximum(mean, self._means.lower + margin + 1e-6)
        mean = np.minimum(mean, 0.98 * self._means.upper)
        if not self._through_mean:
            return _match_moments(self, lambda law: [law.mean, law.variance], [mean, variance])
        values = self.kind.guess_shape(mean, variance)
        return {**values, self._level: self.level_at(mean, values)}

    def natural(self, x: Sequence[Numeric], earlier: Values) -> Values:
        values = super().natural(x, earlier)
        if self._through_mean:
            values = self._flipped(values)
            mean = values[self._level]
            mean = mean / self._gain(earlier) if self._gain else mean
            values[self._level] = self.level_at(mean, values)
        return values

    def coordinates(self, values: Values) -> list[Numeric]:
        if self._through_mean:
            mean = self.law(values).mean * (self._gain(values) if self._gain else 1.0)
            values = self._flipped({**values, self._level: mean})
        return super().coordinates(values)

    def level_at(self, mean: Numeric, values: Values) -> Numeric:
        return self.law({**values, self._level: np.nan}).solve_level(mean)

    def mean_at(self, level: str, values: Values) -> Numeric:
        return self.law(values).mean

    def _flipped(self, values: Values) -> Values:
        for name in self._reciprocals:
            values = values | {name: 1 / values[name]}
        return values


class JointInnovation(_Part):
    """The parameters of a distribution of two counts."""

    def __init__(self, innovation: Any) -> None:
        super().__init__("innovation", innovation, JOINT_LAWS)
        self.levels = self.kind.levels
        if self.is_users:
            if any(self.limits.get(level) != POSITIVE for level in self.levels):
                raise ValueError(
                    f"The levels of {self.kind.__name__} must be parameters in {POSITIVE}."
                )
            check_independent_domains(self.kind, self.limits, self._known)
            check_laws(self._examples())

    def guess(self, means: Sequence[Numeric], covariance: Numeric) -> Values:
        """Return parameters with roughly these means and this covariance."""
        return self.kind.guess(means, covariance) or _match_moments(
            self, lambda law: [*law.mean, law.covariance[0, 1]], [*means, covariance]
        )


def _match_moments(
    part: Innovation | JointInnovation, moments: Callable[[Any], Numeric], targets: list[Numeric]
) -> Values:
    """Find parameters near the given moments, for each guess, well inside their domains."""
    from scipy.optimize import least_squares

    def at(shares: Floats) -> Values:
        pairs = zip(part.limits.items(), shares, strict=True)
        return {name: domains.value_inside(span, share) for (name, span), share in pairs}

    def gaps(shares: Floats, target: Floats) -> Floats:
        misses = np.arcsinh(moments(part.law(at(shares)))) - np.arcsinh(target)
        return np.append(misses, 0.01 * (shares - 0.5))  # settles what the moments leave open

    ends = np.array([domains.search_bounds(span) for span in part.limits.values()])
    bounds = (0.02, np.where(np.isfinite(ends[:, 1]), 0.98, 1 - 1e-7))
    found = [
        at(least_squares(gaps, np.full(len(ends), 0.5), bounds=bounds, args=(target,)).x)
        for target in np.column_stack(np.broadcast_arrays(*targets))
    ]
    return {name: np.array([each[name] for each in found]) for name in part.limits}
