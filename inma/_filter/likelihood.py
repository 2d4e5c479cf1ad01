"""The exact log-likelihood of one series, as a function of the parameters."""

from contextlib import suppress
from functools import cache, cached_property, partial
from typing import Self

import numpy as np

from inma._base.covariates import NO_COVARIATES
from inma._base.kernels.filtering import VECTOR, Filter, Underflow
from inma._base.limits import (
    LEAST_COUNTS_CHARGED,
    MAX_CELLS,
    MAX_COUNT,
    MAX_WORK,
    NoTransition,
    TooCostly,
)
from inma._base.typing import Floats, Integers, Values
from inma._filter import segments
from inma._filter.chain import Chain, Segments
from inma._filter.dynamics import Dynamics
from inma._filter.lattice import Accuracy
from inma._filter.lattice_plan import LatticePlan
from inma._filter.programs import Series, Tables
from inma._filter.segments import between
from inma._filter.windows import Impossible

# The state from which a filter starts afresh.
ONES = np.empty(0)

# Parameter points are evaluated in batches whose tables and states hold about this many numbers.
_BATCH_CELLS = 16_000_000
# Smaller batches are quicker if that keeps a state to this many numbers, and so in the cache.
_CACHED_CELLS = 50_000
# From this many entries on, it pays to give the warm-up its own tables.
_LARGE_TABLES = 20_000
# Checking a truncation takes one pass with a wider one, which may exceed the limits by this factor.
_CHECKING_PATIENCE = 4
# What decides between full sums and a lattice, in multiplications of the first: the cost of an
# entry in a table, of a term on a lattice, and of finding a lattice at all. Where the two compete,
# windows lie near a bound, so the second includes the grids and the shorter strides there.
_TABLE_COST, _TERM_COST, _LATTICE_COST = 30, 40, 2_000_000
# From about this many multiplications in a step, the search takes more care over each pass.
_COSTLY_STEP = 10_000
# A first ceiling lies so many standard deviations and counts above the mean: for a Poisson count,
# where about 1e-12 is left. A wider one adds one part in so many, and so many counts.
_TAIL_SDS, _TAIL_COUNTS, _WIDER_PARTS, _WIDER_COUNTS = 7, 8, 4, 6
# A lattice first looks no further than this multiple of the counts, as its grid has few nodes.
_FURTHEST = 30
# Two truncations must agree to this, and to this share of the value for rounding.
_AGREEMENT, _BY_VALUE = 1e-10, 1e-14


def check_cells(what: str, cells: float) -> None:
    """Refuse a table or a state that is beyond the limit."""
    if cells > MAX_CELLS:
        raise TooCostly(f"{what} would have more than {MAX_CELLS:,} entries")


def wider(ceilings: Integers) -> Integers:
    """Return clearly wider ceilings."""
    return ceilings + ceilings // _WIDER_PARTS + _WIDER_COUNTS


def first_truncation(dynamics: Dynamics, values: Values) -> tuple[Integers, int]:
    """Guess where infinite sums may stop: each series' ceiling, and the steps of the warm-up."""
    busiest = {name: np.max(value, keepdims=True).ravel() for name, value in values.items()}
    mean, variance = dynamics.unbounded_moments(busiest)
    tail = np.minimum(mean + _TAIL_SDS * np.sqrt(variance) + _TAIL_COUNTS, 1000 * MAX_COUNT)
    return tail.astype(np.int64).ravel(), dynamics.warmup_steps(busiest)


def lattice_ceilings(dynamics: Dynamics, largest: Integers, values: Values) -> Integers:
    """Return, by series, how far a lattice should first look for a missing count."""
    furthest = _FURTHEST * (largest + int(dynamics.new_means(values).max()) + 1)
    return np.clip(first_truncation(dynamics, values)[0], largest, furthest)


class FilterPlan:
    """Full sums up to the ceilings of a series, after some steps of warm-up, and what they cost."""

    on_stencil = None  # its points share their work already

    def __init__(self, likelihood: "FilterLikelihood", series: Series, warmup_steps: int) -> None:
        self._likelihood, self._series, self._warmup_steps = likelihood, series, warmup_steps
        self._route = likelihood.route(series, warmup_steps)
        self._peak = max(kernel.peak for kernel, _ in self._route)
        self.cells = sum(sum(tables.cells) for _, tables in self._route)
        self.work = sum(kernel.work.sum() for kernel, _ in self._route)

    def within_limits(self, patience: float = 1) -> Self:
        """Return this plan, unless it exceeds a limit by more than a factor of ``patience``."""
        check_cells("a table", max(max(tables.cells) for _, tables in self._route) / patience)
        check_cells("its hidden state", self._peak / patience)
        if self.work > patience * MAX_WORK * max(len(self._series.most), LEAST_COUNTS_CHARGED):
            raise TooCostly(f"it would take more than {MAX_WORK:,} multiplications for each count")
        return self

    @staticmethod
    def tolerance(counts: Integers, value: float) -> float:
        """Return how closely two truncations must agree."""
        return _AGREEMENT + _BY_VALUE * abs(value)

    def check(self, values: Values) -> tuple[float, "FilterPlan"]:
        """Return the value with wider sums, and the plan for those."""
        self.within_limits()  # as a check itself, it was allowed more
        series, steps = self._series, self._warmup_steps
        steps = steps if self._likelihood.dynamics.exact_start else steps * 3 // 2
        plan = FilterPlan(self._likelihood, series._replace(ceilings=wider(series.ceilings)), steps)
        return float(plan.within_limits(_CHECKING_PATIENCE)(values)[0]), plan

    def __call__(self, values: Values) -> Floats:
        """Return the log-likelihood at each parameter point."""
        n_points = next(iter(values.values())).shape[-1]
        in_cache = 2 * VECTOR * max(int(_CACHED_CELLS / self._peak / (2 * VECTOR)), 1)
        batch = min(VECTOR * int(_BATCH_CELLS / (self.cells + self._peak) / VECTOR), in_cache)
        width = max(1, min(batch, n_points + -n_points % VECTOR))
        if n_points in (1, width):
            return self._evaluate(values, n_points)
        # In this order, points that have the same slow table follow each other.
        slow = [name for term in self._likelihood.programs.terms for name in term.depends_on]
        order = np.lexsort([np.zeros(n_points), *(values[name] for name in slow)])
        padded = order.take(np.arange(n_points + -n_points % width), mode="clip")
        found = [
            self._evaluate({name: value.take(at, -1) for name, value in values.items()}, width)
            for at in padded.reshape(-1, width)
        ]
        return np.concatenate(found)[order.argsort()]

    def _evaluate(self, values: Values, n_points: int, in_logs: bool = False) -> Floats:
        for tables in dict.fromkeys(tables for _, tables in self._route):
            tables.fill(values, n_points, in_logs)
        total, state = np.zeros(n_points), ONES
        try:
            for kernel, tables in self._route:
                start = ONES if self._likelihood.programs.graph.observed else state
                log_probability, state = kernel.advance(tables, start)
                total += log_probability
        except Underflow:
            return self._evaluate(values, n_points, in_logs=True)
        return total


Plan = FilterPlan | LatticePlan


class FilterLikelihood:
    """A model's likelihood for given counts. ``rows`` gives each time's row of covariates."""

    def __init__(
        self, dynamics: Dynamics, counts: Integers, rows: Integers = NO_COVARIATES
    ) -> None:
        self.dynamics, self.counts, self.programs = dynamics, counts, dynamics.programs
        self.series, graph = Series.of(counts, rows), self.programs.graph
        self._largest, self._is_complete = self.series.ceilings, counts.min() >= 0
        hidden = counts.shape[1] if graph.observed else len(graph.before)
        mean = self.series.most.sum() / counts.size
        self.is_costly = bool(mean + 1 > _COSTLY_STEP ** (1 / (hidden + 1)))
        self.conditioned_on = self.programs.memory if graph.observed else 0
        if graph.observed:
            self._transitions, self._gaps = segments.split(self.programs, counts, self.series)
            self._distinct = segments.distinct(self.programs, counts, rows, self._transitions)
            if len(self._distinct) + len(self._gaps) == 0:
                raise NoTransition(
                    f"{dynamics.model!r} needs a count that follows {self.programs.memory} "
                    "observed ones, but the series has none."
                )
        self._is_truncated = not graph.observed or len(self._gaps) > 0

    @cached_property
    def times(self) -> Integers:
        """The times that the likelihood covers, as against those that it conditions on."""
        if not self.programs.graph.observed:
            return np.arange(len(self.counts))
        inside = segments.covered(self._gaps, len(self.counts))
        inside[self._transitions] = True
        return np.flatnonzero(inside)

    @cached_property
    def nobs(self) -> int:
        """The number of covered times at which a count was observed."""
        if self._is_complete:
            return len(self.counts) - self.conditioned_on
        return int((self.series.most[self.times] >= 0).any(axis=1).sum())

    def notes(self) -> list[str]:
        """Say if gaps make the likelihood condition on more than the first counts."""
        seen = len(self.counts) if self._is_complete else (self.series.most >= 0).any(axis=1).sum()
        if (left_out := seen - self.nobs - self.programs.memory) <= 0:
            return []
        return [
            "Some gaps come too early or too close together to be integrated out, so the "
            f"likelihood conditions afresh after them, on {left_out} further observed counts."
        ]

    def route(self, series: Series, warmup_steps: int) -> list[tuple[Filter, Tables]]:
        """List the stages of one pass of full sums, each with the tables that it needs."""
        programs, n, start = self.programs, len(self.counts), -warmup_steps
        tables_for = partial(Tables, programs, series.rows)
        shared = tables_for(self._largest, series.ceilings)
        if programs.graph.observed:
            stages = [(programs.transition, self._distinct, shared)]
            stages += [(programs.step, self._gaps, shared)] if len(self._gaps) else []
        elif programs.graph.opening:
            stages = [(programs.opening, between(start, start + 1), shared)]
            stages += [(programs.step, between(start, n), shared)]
        elif warmup_steps and self._is_complete and sum(shared.cells) >= _LARGE_TABLES:
            # Only the warm-up goes up to the ceiling, and it sees only the first counts.
            first = tables_for(self.counts[: programs.lookahead].max(axis=0), series.ceilings)
            stages = [(programs.step, between(start, 0), first)]
            stages += [(programs.step, between(0, n), tables_for(self._largest, self._largest))]
        else:
            stages = [(programs.step, between(start, n), shared)]
        return [(Filter(program, series, parts), tables) for program, parts, tables in stages]

    def plan(self, values: Values) -> Plan:
        """Return the cheaper of full sums and a lattice, as they suit one parameter point."""
        if not self.programs.graph.observed:  # each variable has at least two values
            check_cells("its hidden state", 2 ** len(self.programs.graph.before))
        if not self.programs.takes_lattices:
            return self._full_plan(values)
        try:
            check_cells("a table of thinning", self._largest.max() ** 2)  # the quickest refusal
            full = self._full_plan(values)
        except TooCostly:
            return self._lattice_plan(values)
        with suppress(TooCostly):
            if self._lattice_is_cheaper(full):
                return self._lattice_plan(values)
        return full

    def _lattice_is_cheaper(self, full: FilterPlan) -> bool:
        if (saving := full.work + _TABLE_COST * full.cells - _LATTICE_COST) < 0:
            return False
        nodes = self.series.capped(self._largest.clip(max=segments.NODES))
        costs = sum(each.cost for each in self.programs.on_lattices.graph.factors)
        # A band has about half of a table's entries.
        terms = FilterPlan(self, nodes, 0).work + costs * np.vdot(nodes.most, nodes.most) / 2
        return bool(_TERM_COST * terms <= saving)

    def _lattice_plan(self, values: Values) -> LatticePlan:
        if self.programs.graph.observed:
            parts = np.concatenate([self._distinct, self._gaps])
        else:
            parts = segments.independent_stretches(self.programs, self.counts)
        start, stop, weights = parts.T
        steps = Segments(start, stop, resumed=np.zeros(len(parts), bool))
        chain = cache(partial(Chain, self.programs, self.counts, self.series.rows, steps))
        ceilings_at = partial(lattice_ceilings, self.dynamics, self._largest)
        plan = LatticePlan(self.dynamics, chain, weights, ceilings_at, Accuracy())
        with suppress(Impossible):
            plan.product(values)  # so as to refuse now, while full sums can still take over
        return plan

    def _full_plan(self, values: Values) -> FilterPlan:
        tails, steps = first_truncation(self.dynamics, values) if self._is_truncated else (0, 0)
        series = self.series._replace(ceilings=np.maximum(tails, self._largest))
        return FilterPlan(self, series, steps).within_limits()

    def widen_until_stable(
        self, values: Values, plan: Plan, known: float = np.nan
    ) -> tuple[float, Plan]:
        """Widen the sums until the value stops changing. Return it, and its plan.

        If the plan's own value is ``known`` closely enough, that spares a pass. Where a lattice
        fails its check the full sums take over, if they can, and likewise the other way round.
        """
        try:
            return self.widen(values, plan, known)
        except TooCostly as reason:
            with suppress(TooCostly):
                if self.programs.takes_lattices:
                    other = self._lattice_plan if isinstance(plan, FilterPlan) else self._full_plan
                    return self.widen(values, other(values), np.nan)
            raise reason

    def widen(self, values: Values, plan: Plan, known: float) -> tuple[float, Plan]:
        """Do the same with one kind of plan."""
        if isinstance(plan, FilterPlan) and not self._is_truncated:
            return float(plan(values)[0]), plan

        def agree(value: float, last: float) -> bool:
            return value == last or abs(value - last) <= plan.tolerance(self.counts, value) < np.inf

        value, wider_plan = plan.check(values)
        last = known if agree(value, known) else float(plan(values)[0])
        while not agree(value, last):
            plan, last = wider_plan, value
            value, wider_plan = plan.check(values)
        return value, plan

    def at(self, values: Values) -> float:
        """Return the log-likelihood at one parameter point."""
        return self.widen_until_stable(values, self.plan(values))[0]
