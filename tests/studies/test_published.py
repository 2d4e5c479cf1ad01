"""The published tables: spot checks, and their agreement with themselves and with the models."""

import numpy as np
import pytest

from inma.studies import published, published_tables
from inma.studies._designs import PLANS


@pytest.mark.parametrize(
    ("name", "cell", "figures"),
    [
        ("thesis-4.2", ("M2", 200, "GMM", "lam2"), (2.559, 0.718)),
        ("thesis-4.3", ("M9", 500, "GMM", "beta1_1"), (0.509, 0.178)),
        ("thesis-4.5", ("S3", 500, "GMM", "tau"), (0.962, 0.128)),
        ("thesis-4.6", ("S10", 1000, "GMM", "beta2_1"), (0.698, 0.108)),
        ("thesis-4.8", ("IV", 200, "GMM", "kappa"), (2.433, 1.209)),
        ("thesis-4.8", ("VI", 500, "GMM", "beta"), (0.862, 0.072)),
        ("thesis-4.10", ("P2", 1000, "GMM", "nu"), (0.909, 0.104)),
        ("thesis-4.12", ("L3", 500, "GMM", "phi_beta"), (-0.178, 0.364)),
        ("thesis-4.13", ("L9", 200, "GMM", "lam2"), (1.177, 0.246)),
        ("nb-inma-1", ("kappa=5 beta=0.2", 200, "GMM", "kappa"), (7.338, 5.883)),
        ("nb-inma-2", ("P1", 500, "GMM", "nu"), (1.088, 0.168)),
        ("emm-2", ("I", 100, "EMM Aux.2 p=3", "lam"), (3.536, 0.555)),
        ("emm-3", ("II", 50, "CLS", "beta1"), (0.278, 0.226)),
        ("emm-4", ("III", 200, "EMM Aux.1 p=3", "beta1"), (0.636, 0.228)),
        ("emm-5", ("IV", 100, "ML", "alpha2"), (0.271, 0.111)),
        ("power-series-2", ("alpha=0.8 theta=4", 100, "YW", "beta1"), (0.8993, 1.2971)),
        ("power-series-3", ("alpha=0.4 theta=0.8 n=5", 200, "YW", "theta"), (0.8952, 0.2148)),
        ("power-series-4", ("alpha=0.5 theta=0.4 r=10", 300, "YW", "beta1"), (0.5257, 0.2669)),
    ],
)
def test_spot_check(name, cell, figures):
    table = published(name).set_index(["design", "n", "estimator", "parameter"])
    assert tuple(table.loc[cell].iloc[:2]) == figures


def test_every_table_loads_with_its_source():
    for name in published_tables().index:
        table = published(name)
        assert len(table) > 0
        assert name.rpartition("-")[2] in table.attrs["source"]


def test_misprints_are_noted_and_kept():
    table = published("thesis-4.1")
    assert table.set_index("design").loc["M6", "beta1_1"] == 0.4
    assert "M6" in table.attrs["notes"][0]


def test_an_unknown_name_lists_the_tables():
    with pytest.raises(ValueError, match=r"'thesis-9'.*emm-2"):
        published("thesis-9")


@pytest.mark.parametrize(
    ("study", "name"),
    [
        ("binma-poisson", "thesis-4.1"),
        ("binma-negbin", "thesis-4.4"),
        ("nbinma", "thesis-4.7"),
        ("nbbinma", "thesis-4.9"),
        ("bvbinma", "thesis-4.11"),
    ],
)
def test_designs_have_their_printed_moments(study, name):
    table = published(name).set_index("design")
    if name == "thesis-4.9":
        swapped = ["variance1", "mean2"]
        table.loc["P2", swapped] = table.loc["P2", swapped[::-1]].to_numpy()
    for label, design in PLANS[study].designs.items():
        moments = design.model.moments(design.params)
        for moment in ("mean", "variance"):
            printed = table.loc[label].filter(like=moment).to_numpy()
            if len(printed):
                assert np.ravel(getattr(moments, moment)) == pytest.approx(printed, abs=5.1e-4)


def test_printed_biases_match_the_designs():
    true = {name: design.params for name, design in PLANS["power-series"].designs.items()}
    for name in PLANS["power-series"].tables:
        for row in published(name).itertuples():
            bias = row.mean - true[row.design][row.parameter]
            assert row.bias == pytest.approx(bias, abs=2.1e-4), row


def test_emm_designs_are_those_of_table_1():
    table = published("emm-1").set_index("design").drop(columns="model")
    for name, design in PLANS["emm"].designs.items():
        assert design.params == {k: v for k, v in table.loc[name].items() if v}
