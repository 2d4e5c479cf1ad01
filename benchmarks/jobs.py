"""The benchmarks. Each yields rows of the report, and its docstring heads the two measurements.

Every fit of ours includes standard errors.
"""

import compileall
import subprocess
import sys
import time
from functools import partial

import numpy as np

import inma
from benchmarks import baselines
from benchmarks.measuring import peak_megabytes, race, sizes
from benchmarks.reading import reading

M3 = {"beta1_1": 0.6, "beta2_1": 0.7, "lam1": 2.0, "lam2": 2.0, "phi": 1.0}
AUTOREGRESSIVE = {"alpha1": 0.5, "lam": 2.0}
MIXED = {"alpha1": 0.3, "beta1": 0.7, "lam": 3.5}
SEEDS = range(1, 6)


def _fit(model, y, method="ml", **options):
    return model.fit(y, method, **options).bse


def _faster(job, series, ours, baseline):
    pairs = [(partial(baseline, y), partial(ours, y)) for y in series]
    return race(job, pairs)


def _check_agreement(model, y, method, baseline):
    """A race means nothing unless both sides reach the same estimates."""
    np.testing.assert_allclose(model.fit(y, method).params, baseline(y), atol=0.01)


def speed():
    """Baseline | Ours"""
    model = inma.BINMA()
    series = [model.simulate(M3, 1000, rng=seed) for seed in SEEDS]
    _check_agreement(model, series[0], "gmm", baselines.statsmodels_gmm)
    for method in ("gmm", "ml"):
        job = f"BINMA(1,1) {method.upper()}, n = 1,000, against statsmodels' GMM"
        ours = partial(_fit, model, method=method)
        yield _faster(job, series, ours, baselines.statsmodels_gmm)
    model = inma.INAR()
    for n in (500, 5000):
        series = [model.simulate(AUTOREGRESSIVE, n, rng=seed) for seed in SEEDS]
        _check_agreement(model, series[0], "ml", baselines.scipy_inar)
        job = f"INAR(1) ML, n = {n:,}, against SciPy"
        yield _faster(job, series, partial(_fit, model), baselines.scipy_inar)
    exact = partial(_fit, inma.INARMA(), method="emm")
    series = [inma.INARMA().simulate(MIXED, 200, rng=1)]
    job = "INARMA(1,1) EMM, n = 200, against simulating with H = 500"
    yield _faster(job, series, exact, partial(exact, simulations=500, rng=1))


def _fits_at_mean(model, params, mean):
    """Return fits of three series of 200 counts, with the innovations scaled to give this mean."""
    scale = mean / np.mean(model.moments(params).mean)
    scaled = {k: v * scale if k.startswith(("lam", "phi")) else v for k, v in params.items()}
    return [partial(_fit, model, model.simulate(scaled, 200, rng=seed)) for seed in SEEDS[:3]]


def large_counts():
    """Larger | Smaller"""
    for model, params in (
        (inma.INMA(), {"beta1": 0.5, "lam": 2.0}),
        (inma.INAR(), AUTOREGRESSIVE),
        (inma.INARMA(), MIXED),
        (inma.BINMA(), M3),
    ):
        name, at_mean = type(model).__name__, partial(_fits_at_mean, model, params)
        small, middle, large, largest = map(at_mean, (50, 500, 50_000, 900_000))
        pairs = list(zip(large, small, strict=True))
        yield race(f"{name}, 50,000 against 50", pairs)
        yield race(f"{name}, 50,000 against 500", list(zip(large, middle, strict=True)))
        peaks = map(peak_megabytes, (largest[0], large[0]))
        yield sizes(f"{name}, memory, 900,000 against 50,000", *peaks)
    model, wide = inma.INMA(innovation="negbin"), {"beta1": 0.5, "r": 20}
    series = (model.simulate(wide | {"theta": m / (m + 30)}, 200, rng=1) for m in (50_000, 500))
    pair = [partial(_fit, model, y) for y in series]
    yield race("INMA, negative binomial, 50,000 against 500", [pair])
    model, memory = inma.INGARCH(), {"alpha1": 0.3, "beta1": 0.4, "r": 20}
    series = (model.simulate(memory | {"omega": 0.3 * mean}, 200, rng=1) for mean in (50_000, 50))
    pair = [partial(_fit, model, y) for y in series]
    yield race("INGARCH, 50,000 against 50", [pair])


def scaling():
    """n = 20,000 | n = 2,000"""
    for model, params, methods in (
        (inma.BINMA(), M3, ("ml", "gmm", "emm")),
        (inma.INARMA(), MIXED, ("ml", "yw")),
        (inma.INAR(), AUTOREGRESSIVE, ("ml", "cls", "fgls")),
    ):
        series = [[model.simulate(params, n, rng=s) for n in (20_000, 2000)] for s in SEEDS[:3]]
        for method in methods:
            pairs = [[partial(_fit, model, y, method) for y in pair] for pair in series]
            job = f"{type(model).__name__} {method.upper()}"
            yield race(f"{job}, time", pairs)
            yield sizes(f"{job}, memory", *map(peak_megabytes, pairs[0]))


def long_series():
    """Likelihood | Counts"""
    for model, params in ((inma.BINMA(), M3), (inma.INAR(), AUTOREGRESSIVE)):
        y = model.simulate(params, 1_000_000, rng=1)
        peak = peak_megabytes(partial(model.loglike, params, y))
        yield sizes(type(model).__name__, peak, y.nbytes / 1e6)


def workers():
    """One worker | Two"""
    study = partial(inma.monte_carlo, inma.BINMA(), M3, n=500, methods=["gmm", "ml"], rng=1)
    pair = [partial(study, replications=200, n_jobs=jobs, progress=False) for jobs in (1, 2)]
    job = "Monte Carlo, 200 replications of BINMA GMM and ML"
    yield race(job, [pair], clock=time.perf_counter)


def _new_process(*arguments):
    return partial(subprocess.run, [sys.executable, *arguments], check=True, capture_output=True)


def cold_start():
    """Ours | Baseline"""
    compileall.compile_dir(inma.__path__[0], quiet=1)  # as pip does when it installs a package
    baseline = _new_process("-c", "import numpy, pandas")
    example = "import inma; inma.NBINMA().fit(inma.datasets.load('sex_offences')).forecast(1).pmf"
    yield race("A fit and a forecast", [(_new_process("-c", example), baseline)])
    command = _new_process("-m", "inma", "fit", "polio", "--forecast", "3")
    yield race("`inma fit polio --forecast 3`", [(command, baseline)])


GROUPS = {
    job.__name__: job
    for job in (speed, large_counts, scaling, long_series, reading, workers, cold_start)
}
