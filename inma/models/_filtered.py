"""The families whose likelihood and forecasts come from the filter."""

from abc import abstractmethod
from contextlib import suppress
from functools import partial

import numpy as np

from inma._base.covariates import by_time
from inma._base.limits import TooCostly
from inma._base.predictive import Collector, Predictive
from inma._base.typing import Floats, Integers, Values
from inma._filter import inverted, lattice_prediction, prediction
from inma._filter.dynamics import Dynamics
from inma._filter.graph import COVARIATE_ROW, Axis, Factor, Grid, factor, index, part
from inma._filter.lattice import smooth_variance
from inma._filter.likelihood import FilterLikelihood
from inma.distributions import BivariateGeneralizedPoisson, BivariateNegativeBinomialI, Law
from inma.distributions._generalized_poisson import independent_parts
from inma.distributions._interface import (
    AnyLaw,
    has_closed_pgf,
    is_log_concave,
    log_table,
    may_have_spike,
    needs_table,
)
from inma.models._family import Family
from inma.operators._interface import BINOMIAL

# The count above which predictions try a lattice before full sums: usually, and if they are slow.
_LARGE_COUNTS = (800, 120)


def covariate_row(offset: int) -> Axis:
    """Return the axis for the row of covariates ``offset`` steps from the present."""
    (row,) = COVARIATE_ROW.variables
    return index(row._replace(offset=offset))


class FilteredFamily(Family, Dynamics):
    """A family in which each count is survivors from the past plus an innovation."""

    methods: tuple[str, ...] = ("ml", "gmm", "emm", "yw", "cls")

    @abstractmethod
    def innovations(self, values: Values) -> AnyLaw:
        """Return the distribution of what is new in a count."""

    def innovation_table(self, values: Values, grid: Grid) -> Floats:
        """Tabulate the innovations, for a graph."""
        return grid.from_logs(log_table(self.innovations(values), grid.sizes))

    def innovation_factor(self, *arrivals: Axis) -> Factor:
        """Return the distribution of what is new in each series, for a graph."""
        law = self.innovations(dict.fromkeys(self.param_names, 0.5))
        whole = partial(factor, self.innovation_table, *arrivals, COVARIATE_ROW)
        if type(law) is BivariateGeneralizedPoisson:
            common = index(part("common", 0, 0))
            axes = common, *(axis.less(common) for axis in arrivals)
            return whole()._replace(parts=tuple(map(self._part_factor, (2, 0, 1), axes)))
        if needs_table(law):
            return whole()
        band = self._innovation_band if type(law) is BivariateNegativeBinomialI else None
        return whole(log_mass=self._innovation_log_mass, band=band)._replace(
            has_spike=may_have_spike(law)
        )

    def _part_factor(self, at: int, axis: Axis) -> Factor:
        """Return one of the three independent counts that make up a generalised Poisson pair."""

        def law(values: Values) -> Law:
            return independent_parts(self.innovations(values))[at]

        return factor(
            None,
            axis,
            COVARIATE_ROW,
            log_mass=lambda values, k: law(values).log_mass(k),
            widths=lambda values, k: [np.maximum(k, smooth_variance(law(values), k))],
        )

    def _innovation_band(
        self, values: Values, first: Integers, second: Integers
    ) -> tuple[Floats, Floats]:
        """Given their sum, two Poisson counts with a common factor are binomial."""
        means = self.new_means(values)
        return BINOMIAL.band(means[0] / (means[0] + means[1]), first + second, first)

    def _innovation_log_mass(self, values: Values, *arrivals: Integers) -> Floats:
        return np.asarray(self.innovations(values).log_mass(*arrivals))

    @property
    def has_narrow_innovations(self) -> bool:
        return getattr(self.model, "innovation", None) in ("poisson", "binomial")

    @property
    def has_own_operator(self) -> bool:
        """Whether the thinning is one of the package's own."""
        return isinstance(getattr(self.model, "thinning", ""), str)

    def has_closed_pgf(self, point: Values) -> bool:
        """Tell whether individuals are thinned independently, and every pgf has a formula."""
        is_plain = self.has_own_operator and self.programs.takes_lattices
        return is_plain and has_closed_pgf(self.innovations(point))

    def has_one_peak(self, values: Values) -> bool:
        # The package's own operators are log-concave, but a mixture of terms need not be.
        plain = all(len(each.terms) == 1 for each in self.programs.graph.factors)
        return self.has_own_operator and plain and is_log_concave(self.innovations(values))

    def sharp_means(self, values: Values) -> Floats:
        # How often an innovation is absent is far less certain than its size when it is present.
        is_inflated = getattr(self.model, "innovation", None) == "zip"
        return self.means(values) / (1 - values["pi"]) if is_inflated else self.means(values)

    def new_part(self, values: Values) -> AnyLaw:
        return self.innovations(values)

    def unbounded_moments(self, values: Values) -> tuple[Floats, Floats]:
        mean, cov = self.moments(values, 0)
        return mean, np.einsum("iil->il", cov[0])

    def likelihood(self, counts: Integers, rows: Integers) -> FilterLikelihood:
        return FilterLikelihood(self, counts, rows)

    def predict(
        self,
        values: Values,
        counts: Integers,
        rows: Integers,
        times: Integers,
        rng: np.random.Generator,
    ) -> Predictive:
        found = dict(inverted.predict(self, values, counts, rows, times))
        if not found:
            return self._filter(values, counts, rows, times, rng)
        collector, error = Collector(counts, times), 0.0
        if len(others := np.setdiff1d(times, list(found))):
            filtered = self._filter(values, counts, rows, others, rng)
            logs = np.column_stack([filtered.log_joint, filtered.log_marginal])
            found |= zip(others.tolist(), zip(filtered.pmfs, logs, strict=True), strict=True)
            error = filtered.monte_carlo_error
        for time in times.tolist():
            collector.add_pmf(*found[time])
        return collector.result(error)

    def _filter(
        self,
        values: Values,
        counts: Integers,
        rows: Integers,
        times: Integers,
        rng: np.random.Generator,
    ) -> Predictive:
        """Predict by the first of full sums, a lattice and particles that is affordable."""
        methods = [prediction.predict]
        if self.programs.takes_lattices:
            methods.append(lattice_prediction.predict)
        if counts.max() > _LARGE_COUNTS[self.predicts_slowly]:
            methods.reverse()
        for method in methods:
            with suppress(TooCostly):
                return method(self, values, counts, rows, times)
        from inma._filter import particles  # scipy.signal is slow to import

        return particles.predict(self, by_time(values, rows), counts, times, rng)

    def draw_paths(
        self, values: Values, counts: Integers, steps: int, number: int, rng: np.random.Generator
    ) -> Integers:
        from inma._filter import particles

        return particles.draw_paths(self, values, counts, steps, number, rng)
