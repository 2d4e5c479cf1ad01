"""What each stored study runs.

Seeds and designs were fixed before any rerun. An ``-as-run`` study was made afterwards, to fit the
printed tables; it keeps the seeds of the study that follows the text.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import inma
from inma.models._model import Model
from inma.studies._as_run import AsRun, FaultyThinning
from inma.studies._experiment import Estimator, Experiment
from inma.studies._published import published

Designs: TypeAlias = Mapping[str, Experiment]


@dataclass(frozen=True)
class Plan:
    """Designs that run together. The k-th design, from 0, has the seed ``seed + k``."""

    title: str
    designs: Designs
    seed: int
    replications: int = 1000
    tables: tuple[str, ...] = ()
    decimals: int = 3
    level: float | None = None


def _refit(
    designs: Designs, estimators: Sequence[Estimator], kind: type[Experiment] = AsRun
) -> Designs:
    """Fit other estimators to the same designs."""
    return {name: kind(d.model, d.params, d.sizes, estimators) for name, d in designs.items()}


_GMM = Estimator("gmm", label="GMM")
_EMM = Estimator("emm", label="EMM")
_YW = Estimator("yw", label="YW")
_ML = Estimator("ml", label="ML")
# The sources could not compute it; it runs on the first 500 of the same series.
_ADDED_ML = replace(_ML, replications=500)


# The thesis and its paper


def _thesis_design(model: Model, params: Mapping[str, float]) -> Experiment:
    return Experiment(model, params, (200, 500, 1000), (_GMM, _ADDED_ML))


def _from_table(table: str, model: Model) -> Designs:
    return {
        row["design"]: _thesis_design(model, {name: row[name] for name in model.param_names})
        for row in published(table).to_dict("records")
    }


def _thesis(*numbers: int) -> tuple[str, ...]:
    return tuple(f"thesis-4.{number}" for number in numbers)


_POISSON = _from_table("thesis-4.1", inma.BINMA(dependence="recurrent"))
_M6 = {"M6": replace(_POISSON["M6"], params={**_POISSON["M6"].params, "beta1_1": 0.5})}
_NEGBIN = _from_table("thesis-4.4", inma.BINMA(innovation="negbin", dependence="recurrent"))
_NBINMA = _from_table("thesis-4.7", inma.NBINMA())
_BVBINMA = _from_table("thesis-4.11", inma.BVBINMA())
_FIVE = published("thesis-4.9").set_index("design")[["lam1", "lam2", "phi_unscaled", "nu", "tau"]]
_NBBINMA = {
    name: _thesis_design(inma.NBBINMA(), inma.NBBINMA.from_thesis(*values))
    for name, *values in _FIVE.itertuples()
}
_NBINMA_PAPER = {
    f"kappa={kappa} beta={beta}": _thesis_design(inma.NBINMA(), {"kappa": kappa, "beta": beta})
    for kappa in (3, 5)
    for beta in (0.2, 0.4, 0.6, 0.8)
}


# Martin, Tremayne and Jung (2012)


def _emm_estimators(*lags: int) -> list[Estimator]:
    return [
        Estimator("emm", {"auxiliary": auxiliary, "lags": p}, f"EMM Aux.{auxiliary} p={p}")
        for auxiliary in (1, 2)
        for p in lags
    ]


def _emm() -> Designs:
    sizes, cls = (50, 100, 200), Estimator("raw-cls", label="CLS")
    six, four = _emm_estimators(1, 2, 3), _emm_estimators(2, 3)
    mixed = {"alpha1": 0.3, "beta1": 0.7, "lam": 3.5}
    second = {"alpha1": 0.5, "alpha2": 0.3, "lam": 1.0}
    return {
        "I": Experiment(inma.INAR(), {"alpha1": 0.3, "lam": 3.5}, sizes, (cls, *six, _ML)),
        "II": Experiment(inma.INMA(), {"beta1": 0.3, "lam": 3.5}, sizes, (cls, *six, _ADDED_ML)),
        "III": Experiment(inma.INARMA(), mixed, sizes, (*four, _ADDED_ML)),
        "IV": Experiment(inma.INAR(p=2), second, (100,), (cls, four[0], _ML)),
    }


def _by_random_search(design: Experiment) -> AsRun:
    points = 100 if len(design.params) == 2 else 200
    estimators = [
        Estimator("emm-by-random-search", {**each.options, "points": points}, each.label)
        for each in design.estimators
        if each.method == "emm"
    ]
    return AsRun(design.model, design.params, design.sizes, estimators)


def _emm_simulated() -> Designs:
    exact = Estimator("emm", {"auxiliary": 2, "lags": 2}, "EMM exact")
    simulated = Estimator("emm", {**exact.options, "simulations": 500}, "EMM H=500")
    return {"II": replace(_emm()["II"], sizes=(100,), estimators=(exact, simulated))}


# Mahmoudi and Rostami (2020)

_CLOSED_FORMS = (
    Estimator("raw-yw", label="YW"),
    Estimator("oracle-cls", label="oracle CLS"),
    Estimator("oracle-fgls", label="oracle FGLS"),
)


def _power_series() -> Designs:
    laws: list[tuple[str, int | None, str, list[tuple[float, float]]]] = [
        ("poisson", None, "", [(0.4, 1), (0.7, 3), (0.8, 4)]),
        ("binomial", 5, " n=5", [(0.3, 0.5), (0.4, 0.8), (0.7, 0.9)]),
        ("negbin", 10, " r=10", [(0.2, 0.3), (0.3, 0.3), (0.5, 0.4)]),
    ]
    estimators = (*_CLOSED_FORMS, replace(_YW, label="admissible YW", replications=500), _ADDED_ML)
    designs = {}
    for innovation, size, suffix, values in laws:
        model = inma.INMA(thinning="poisson", innovation=innovation, size=size)
        for alpha, theta in values:
            params = dict(zip(model.param_names, (alpha, theta), strict=True))
            name = f"alpha={alpha} theta={theta}{suffix}"
            designs[name] = Experiment(model, params, (100, 200, 300), estimators)
    return designs


# Our own studies


def _pgf() -> Designs:
    moments = (Estimator("pgf", label="PGF"), _EMM, _YW, _GMM)
    every, first = (_ML, *moments), inma.INMA()
    spread = {"beta1": 0.8, "r": 2.0, "theta": 0.5}
    two = {"beta1_1": 0.8, "beta2_1": 0.6, "lam1": 1.0, "lam2": 2.0, "phi": 0.5}
    sixth = {f"beta{lag}": (9 - lag) / 10 for lag in range(1, 7)} | {"lam": 10.0}
    return {
        f"beta={beta}": Experiment(first, {"beta1": beta, "lam": 1.5}, (100, 300, 1000), every)
        for beta in (0.2, 0.5, 0.8)
    } | {
        "negative binomial": Experiment(inma.INMA(innovation="negbin"), spread, (500,), every),
        "two series": Experiment(inma.BINMA(), two, (500,), every),
        "order 6": Experiment(inma.INMA(q=6), sixth, (1000,), moments),
    }


def _coverage() -> Designs:
    two = {"beta1_1": 0.3, "beta2_1": 0.3, "lam1": 1.0, "lam2": 2.0, "phi": 0.5}
    return {
        "INMA(1)": Experiment(inma.INMA(), {"beta1": 0.4, "lam": 1.2}, (500,), (_ML, _GMM, _EMM)),
        "BINMA(1,1)": Experiment(inma.BINMA(), two, (500,), (_ML, _GMM, _EMM)),
    }


PLANS = {
    "binma-poisson": Plan("Poisson BINMA(1,1)", _POISSON, 100, tables=_thesis(2, 3)),
    "binma-negbin": Plan("Negative binomial BINMA(1,1)", _NEGBIN, 200, tables=_thesis(5, 6)),
    "nbinma": Plan("NBINMA(1), thesis", _NBINMA, 300, tables=_thesis(8)),
    "nbbinma": Plan("NBBINMA, thesis", _NBBINMA, 400, tables=_thesis(10)),
    "bvbinma": Plan("Bivariate binomial thinning", _BVBINMA, 500, tables=_thesis(12, 13)),
    "nbinma-paper": Plan("NBINMA(1), paper", _NBINMA_PAPER, 600, 5000, ("nb-inma-1",)),
    "nbbinma-paper": Plan("NBBINMA, paper", _NBBINMA, 700, 5000, ("nb-inma-2",)),
    "emm": Plan("EMM for INARMA models", _emm(), 800, 5000, ("emm-2", "emm-3", "emm-4", "emm-5")),
    "power-series": Plan(
        "Poisson thinning with power-series innovations",
        _power_series(),
        900,
        tables=("power-series-2", "power-series-3", "power-series-4"),
        decimals=4,
    ),
    "binma-m6": Plan("Design M6 with beta1_1 = 0.5", _refit(_M6, [_GMM]), 1000, tables=_thesis(2)),
    "pgf": Plan("The pgf estimator beside the others", _pgf(), 1300, 500, level=0.95),
    "emm-simulated": Plan("Exact against simulated EMM", _emm_simulated(), 1100, 200),
    "coverage": Plan("Coverage of 95% intervals", _coverage(), 1200, 2000, level=0.95),
}

_LEADS = Estimator("gmm-with-leads", label="GMM")
_DROPPING = (replace(_LEADS, options={"drop": True}), replace(_LEADS, label="GMM, all series"))
_AS_RUN = {
    "binma-poisson": _refit({**_POISSON, **_M6}, _DROPPING),
    "binma-negbin": _refit(_NEGBIN, [_LEADS]),
    "nbinma": _refit(_NBINMA, _DROPPING),
    "nbinma-paper": _refit(_NBINMA_PAPER, _DROPPING),
    "nbbinma": _refit(_NBBINMA, [replace(_LEADS, options={"slip": True})]),
    "emm": {name: _by_random_search(design) for name, design in _emm().items()},
    "power-series": _refit(_power_series(), _CLOSED_FORMS, FaultyThinning),
}
PLANS |= {
    f"{name}-as-run": replace(PLANS[name], title=f"{PLANS[name].title}, as run", designs=designs)
    for name, designs in _AS_RUN.items()
}

# On the series that exact ML fits, so that the comparison with it is paired.
_MOMENTS = (replace(_YW, replications=500), replace(_EMM, replications=500))
_CLIPPED = Estimator("clipped-start", label="clipped start")
PLANS["binma-poisson-moments"] = Plan(
    "Poisson BINMA(1,1), other moment estimators",
    _refit(_POISSON, [_CLIPPED, *_MOMENTS]),
    PLANS["binma-poisson"].seed,
)


def plan_of(name: str) -> Plan:
    """Look up a study by name."""
    if name not in PLANS:
        raise ValueError(f"there is no study {name!r}; choose from {', '.join(PLANS)}")
    return PLANS[name]
