"""Innovation distributions and thinning operators as parts of a model: blocks of parameters."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from inma._base import domains
from inma._base.domains import POSITIVE, Interval, check_choice, check_integer, check_number
from inma._base.limits import MAX_COUNT, MAX_LAG
from inma._base.typing import Floats, Numeric, Values
from inma.distributions import Binomial, JointLaw, Law
from inma.distributions._consistency import check_independent_domains, check_laws, examples
from inma.distributions._law import means_and_covariance
from inma.distributions._parameters import known_fields, unchecked, with_fields
from inma.distributions._poisson_pairs import JOINT_LAWS
from inma.distributions._univariate import LAWS
from inma.models._blocks import Block
from inma.operators._consistency import check_operators
from inma.operators._thinning import THINNINGS, Operator, Thinning, operator_of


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

    def _free_examples(self, limits: domains.Domains) -> list[Any]:
        """Return instances to check, once it is known that no parameter restricts another."""
        check_independent_domains(self.kind, limits, self._known)
        return examples(self.kind, limits, self._known)

    def _match_moments(self, *targets: Numeric) -> Values:
        """Find parameters well inside their domains, for each guess of some moments.

        These are the mean and the variance of one count, or the means and the covariance of two.
        """
        from scipy.optimize import least_squares

        def at(shares: Floats) -> Values:
            pairs = zip(self.limits.items(), shares, strict=True)
            return {name: domains.value_inside(span, share) for (name, span), share in pairs}

        def gaps(shares: Floats, target: Floats) -> Floats:
            means, covariance = means_and_covariance(self.law(at(shares)))
            misses = np.arcsinh([*means, covariance[0][-1]]) - np.arcsinh(target)
            return np.append(misses, 0.01 * (shares - 0.5))  # settles what the moments leave open

        highest = [0.98 if np.isfinite(span.upper) else 1 - 1e-7 for span in self.limits.values()]
        found = [
            at(least_squares(gaps, [0.5] * len(highest), bounds=(0.02, highest), args=(target,)).x)
            for target in np.column_stack(np.broadcast_arrays(*targets))
        ]
        return {name: np.array([each[name] for each in found]) for name in self.limits}


class ThinningShape(_Part):
    """The parameters of a thinning operator other than beta. The package's own have none."""

    def __init__(self, thinning: Any) -> None:
        super().__init__("thinning", thinning, THINNINGS, beta=None)
        if self.is_users:
            name, span = self.kind.__name__, self.kind.domains.get("beta")
            if span is None or span.lower > 0 or span.upper < 1:
                raise ValueError(f"The domains of {name} must let beta range from 0 to 1.")
            check_operators(self._free_examples({"beta": domains.OPEN_UNIT, **self.limits}))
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
        self.restricts_counts |= self._means != POSITIVE
        laws = examples(self.kind, self.limits, self._known) if self.is_users else []
        check_laws(laws)
        # To find the level from a mean that is itself a sum would take a sum for each trial.
        is_stated = self.kind.mean is not Law.mean
        self._through_mean = is_stated and all(map(self._level_gives_any_mean, laws))
        if self._through_mean:
            self.box = list({**self.limits, self._level: self._means}.items())
            self.levels = (self._level,) if self._means == POSITIVE else ()
        self._gain = gain if gain and self.levels else lambda values: 1.0
        self._reciprocals = [name for name in self.kind.reciprocals if name in self.limits]

    @np.errstate(all="ignore")
    def _level_gives_any_mean(self, law: Law) -> bool:
        """Whether the level and the mean determine each other across ``mean_range``."""
        level, shares = getattr(law, self._level), (0.001, 0.1, 0.5, 0.9, 0.999)
        means = np.array([domains.value_inside(self._means, share) for share in shares])
        found = with_fields(law, **{self._level: self.level_at(means, vars(law))}).mean
        return np.allclose(found, means) and np.allclose(self.level_at(law.mean, vars(law)), level)

    def guess(self, mean: Numeric, variance: Numeric) -> Values:
        """Return parameters with roughly this mean and variance."""
        lowest = self._means.lower + (0.02 if self._means.lower else 0.0) + 1e-6
        mean = np.minimum(np.maximum(mean, lowest), 0.98 * self._means.upper)
        if not self._through_mean:
            return self._match_moments(mean, variance)
        values = self.kind.guess_shape(mean, variance)
        return {**values, self._level: self.level_at(mean, values)}

    def natural(self, x: Sequence[Numeric], earlier: Values) -> Values:
        values = super().natural(x, earlier)
        if self._through_mean:
            values = self._flipped(values)
            values[self._level] = self.level_at(values[self._level] / self._gain(earlier), values)
        return values

    def coordinates(self, values: Values) -> list[Numeric]:
        if self._through_mean:
            mean = self.law(values).mean * self._gain(values)
            values = self._flipped({**values, self._level: mean})
        return super().coordinates(values)

    def level_at(self, mean: Numeric, values: Values) -> Numeric:
        return self.law({**values, self._level: np.nan}).solve_level(mean)

    def mean_at(self, level: str, values: Values) -> Numeric:
        return self.law(values).mean

    def _flipped(self, values: Values) -> Values:
        return values | {name: 1 / values[name] for name in self._reciprocals}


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
            check_laws(self._free_examples(self.limits))

    def guess(self, means: Sequence[Numeric], covariance: Numeric) -> Values:
        """Return parameters with roughly these means and this covariance."""
        return self.kind.guess(means, covariance) or self._match_moments(*means, covariance)
