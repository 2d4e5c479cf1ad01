"""The families whose likelihood and forecasts come from the filter."""

from abc import abstractmethod
from contextlib import suppress
from functools import cached_property, partial
from operator import attrgetter
from typing import Any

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
from inma.distributions._facts import Facts, facts_of
from inma.distributions._interface import AnyLaw, has_closed_pgf, log_table, means_and_covariance
from inma.models._family import Family
from inma.operators._interface import BINOMIAL, Operator

# The count above which predictions try a lattice before full sums: usually, and if they are slow.
_LARGE_COUNTS = (800, 120)


def covariate_row(offset: int) -> Axis:
    """Return the axis for the row of covariates ``offset`` steps from the present."""
    (row,) = COVARIATE_ROW.variables
    return index(row._replace(offset=offset))


class FilteredFamily(Family, Dynamics):
    """A family in which each count is survivors from the past plus an innovation."""

    methods: tuple[str, ...] = ("ml", "gmm", "emm", "yw", "cls")
    takes_thinning_covariates = False
    # Whether covariates move the thinning. Those of time t act on all that adds to the count at t.
    by_time = False

    def __reduce__(self) -> tuple[Any, ...]:
        if self.by_time:
            return attrgetter("thinning_by_time"), (type(self)(self.model),)
        return super().__reduce__()

    @property
    def thinning_by_time(self) -> Family:
        return self._by_time if self.takes_thinning_covariates else super().thinning_by_time

    @cached_property
    def _by_time(self) -> Family:
        family = self if self.by_time else type(self)(self.model)
        family.by_time = True
        return family

    @cached_property
    def thinning_names(self) -> tuple[str, ...]:
        return self.param_names[: sum(map(len, self.lags))] if self.by_time else ()

    def thinning_rows(self, offset: int) -> tuple[Axis, ...]:
        """Return the axis of the covariates that move a thinning, if any do."""
        return (covariate_row(offset),) if self.by_time else ()

    @abstractmethod
    def innovations(self, values: Values) -> AnyLaw:
        """Return the distribution of what is new in a count."""

    def innovation_table(self, values: Values, grid: Grid) -> Floats:
        """Tabulate the innovations, for a graph."""
        table = grid.from_logs(log_table(self.innovations(values), grid.sizes))
        # Where covariates move only the thinning, it is the same in each of their rows.
        return np.broadcast_to(table, (*grid.sizes, table.shape[-1])) if self.by_time else table

    def operator(self, values: Values) -> Operator:
        """Return the thinning operator."""
        return BINOMIAL

    def facts(self, values: Values) -> Facts:
        """Return what the innovations declare about themselves."""
        return facts_of(self.innovations(values))

    @cached_property
    def any_point(self) -> Values:
        """Values at which to ask the parts for what does not depend on the parameters."""
        return dict.fromkeys(self.param_names, 0.5)

    def innovation_factor(self, *arrivals: Axis) -> Factor:
        """Return the distribution of what is new in each series, for a graph."""
        facts = self.facts(self.any_point)
        whole = partial(factor, self.innovation_table, *arrivals, COVARIATE_ROW)
        if facts.parts:
            common = index(part("common", 0, 0))
            axes = common, *(axis.less(common) for axis in arrivals)
            return whole()._replace(parts=tuple(map(self._part_factor, range(3), axes)))
        if facts.needs_table:
            return whole()
        return whole(
            log_mass=lambda values, *new: self.innovations(values).log_mass(*new),
            band=facts.band and self._innovation_band,
        )._replace(may_be_inflated=facts.may_be_inflated and self.n_series == 1)

    def _part_factor(self, at: int, axis: Axis) -> Factor:
        """Return one of the three independent counts that make up a pair."""
        return factor(
            None,
            axis,
            COVARIATE_ROW,
            log_mass=lambda v, k: self.facts(v).parts[at].log_mass(k),
            widths=lambda v, k: [np.maximum(k, smooth_variance(self.facts(v).parts[at], k))],
        )

    def _innovation_band(self, values: Values, *arrivals: Integers) -> tuple[Floats, Floats]:
        band = self.facts(values).band
        assert band is not None
        return band(*arrivals)

    @property
    def has_narrow_innovations(self) -> bool:
        return self.facts(self.any_point).is_narrow

    def has_closed_pgf(self, point: Values) -> bool:
        """Tell whether individuals are thinned independently, and every pgf has a formula."""
        is_plain = self.operator(point).has_formulas and self.programs.takes_lattices
        return is_plain and has_closed_pgf(self.innovations(point))

    def has_one_peak(self, values: Values) -> bool:
        # A mixture of log-concave terms need not be log-concave.
        plain = all(len(each.terms) == 1 for each in self.programs.graph.factors)
        return plain and self.operator(values).has_formulas and self.facts(values).is_log_concave

    def new_part(self, values: Values) -> AnyLaw:
        return self.innovations(values)

    def innovation_moments(self, values: Values) -> tuple[Floats, Floats]:
        """Return the innovations' means and variances, by series."""
        means, spread = means_and_covariance(self.innovations(values))
        return np.array(means), np.array([row[j] for j, row in enumerate(spread)])

    def unbounded_moments(self, values: Values) -> tuple[Floats, Floats]:
        if self.by_time:  # which has no stationary moments; the filter widens this first guess
            return self.innovation_moments(values)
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
