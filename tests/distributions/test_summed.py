"""Distributions that state only their probabilities."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import inma
from inma.distributions import BivariatePoisson, Interval, JointLaw, Law

POSITIVE = Interval(0, np.inf)


@dataclass(frozen=True)
class Bare(Law):
    lam: float
    domains: ClassVar = {"lam": POSITIVE}

    def log_mass(self, k):
        return stats.poisson.logpmf(k, self.lam)


@dataclass(frozen=True)
class BarePair(JointLaw):
    lam1: float
    lam2: float
    phi: float
    domains: ClassVar = dict.fromkeys(["lam1", "lam2", "phi"], POSITIVE)

    def log_mass(self, k1, k2):
        shared = np.arange(np.minimum(k1, k2).max() + 1)
        parts = (k1, self.lam1), (k2, self.lam2)
        own = (
            stats.poisson.logpmf(np.subtract.outer(k, shared), np.expand_dims(m, -1))
            for k, m in parts
        )
        common = stats.poisson.logpmf(shared, np.expand_dims(self.phi, -1))
        return special.logsumexp(sum(own) + common, axis=-1)


@pytest.mark.parametrize("lam", [1e-3, 2.5, 40_000])
def test_the_moments_are_summed_wherever_the_mass_lies(lam):
    assert_allclose([Bare(lam).mean, Bare(lam).variance], lam, rtol=1e-8)


def test_a_long_tail_is_followed_and_an_endless_one_gives_infinity():
    class Zipf(Bare):
        def log_mass(self, k):
            return stats.zipf.logpmf(k + 1, self.lam)

    assert Zipf(6).variance == pytest.approx(stats.zipf.var(6), rel=1e-8)
    assert Zipf(3).variance == np.inf


@pytest.mark.parametrize("odds", [5.0, 5.5, 6.0, 6.5])
def test_an_impossible_count_does_not_end_the_tail(odds):
    class EvenGeometric(Bare):
        def log_mass(self, k):
            return np.where(k % 2, -np.inf, stats.nbinom.logpmf(k // 2, 1, 1 / (1 + self.lam)))

    assert EvenGeometric(odds).pgf(1.0) == pytest.approx(1, abs=1e-12)


def test_the_moments_of_a_pair():
    ours, shipped = BarePair(1, 2, 0.5), BivariatePoisson(1, 2, 0.5)
    assert_allclose(ours.mean, shipped.mean)
    assert_allclose(ours.covariance, shipped.covariance)


@pytest.mark.parametrize("method", ["ml", "gmm"])
@pytest.mark.parametrize("family", [inma.INMA, inma.INAR])
def test_a_fit_is_that_of_the_shipped_distribution(family, method):
    y = inma.datasets.load("gold_particles")
    ours, shipped = family(innovation=Bare).fit(y, method), family().fit(y, method)
    assert_allclose(ours.params, shipped.params, rtol=1e-4)
    assert_allclose(ours.forecast(2).mean, shipped.forecast(2).mean, rtol=1e-4)


def test_probabilities_must_still_sum_to_one():
    class Half(Bare):
        def log_mass(self, k):
            return super().log_mass(k) - np.log(2)

    with pytest.raises(ValueError, match=r"total probability .* gives 0\.5"):
        inma.INAR(innovation=Half)


def test_covariates_need_a_stated_mean():
    with pytest.raises(ValueError, match="mean has a formula"):
        inma.INAR(innovation=Bare).fit([1, 0, 2, 3, 1, 2], exog={"x": [0, 1, 0, 1, 0, 1]})
