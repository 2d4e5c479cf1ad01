"""How the one-step distributions move with the estimates, for tests that allow for their fitting.

A maximum-likelihood estimate takes out of any statistic its regression on the score. If the
statistic's expectation has the slopes D and the information is I, its covariance loses D I^-1 D'.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from inma._base.pmf import Pmf
from inma._base.predictive import Predictive
from inma._base.typing import Floats
from inma.diagnostics._laws import laws_of
from inma.diagnostics._subject import Subject

# Below this, a difference of two probabilities is mostly the error of cutting their tails.
_SMALLEST_PROBABILITY = 1e-9


def sensitivities(
    subject: Subject, predictive: Predictive, conditional: bool = False
) -> list[Floats]:
    """Return, for each series, the slopes of its cells along directions of unit information.

    There are no directions unless the fit is by maximum likelihood and its distributions are exact.
    """
    base = [laws.probability for laws in laws_of(subject, predictive, conditional)]
    nudged = _nudged(subject, predictive) if predictive.monte_carlo_error == 0 else []
    if not nudged:
        return [np.zeros((len(cells), 0)) for cells in base]
    joint = _flat(predictive)
    weight = (joint > _SMALLEST_PROBABILITY) / np.sqrt(np.maximum(joint, _SMALLEST_PROBABILITY))
    scores = np.array([(_flat(each) - joint) * weight for each in nudged])
    sizes, directions = np.linalg.eigh(_information(subject, predictive, scores))
    informative = sizes > 1e-8 * sizes.max()
    whitening = directions[:, informative] / np.sqrt(sizes[informative])
    moved = zip(*(laws_of(subject, each, conditional) for each in nudged), strict=True)
    return [
        np.transpose([laws.probability - cells for laws in versions]) @ whitening
        for cells, versions in zip(base, moved, strict=True)
    ]


def _information(subject: Subject, predictive: Predictive, scores: Floats) -> Floats:
    """A time with one count of two is taken as whole, which errs towards caution."""
    seen = (subject.counts[predictive.times] >= 0).any(axis=1)
    scores = scores[:, np.repeat(seen, [pmf.table.size for pmf in predictive.pmfs])]
    return scores @ scores.T


def _nudged(subject: Subject, predictive: Predictive) -> list[Predictive]:
    """The distributions after a small step in each free parameter, on the same cells."""
    nudged = []
    for copy in subject.nudged():
        moved = copy.one_step(0)
        if moved.monte_carlo_error == 0:
            pmfs = [_shaped(*pair) for pair in zip(moved.pmfs, predictive.pmfs, strict=True)]
            nudged.append(replace(predictive, pmfs=pmfs))
    return nudged


def _shaped(moved: Pmf, base: Pmf) -> Pmf:
    """Keep the cells of `base`, and its values wherever they are too small to compare."""
    found = moved.at(*base.counts, shear=base.shear)
    comparable = (base.masses > _SMALLEST_PROBABILITY) & (found > 0)
    return base._replace(table=np.where(comparable, found, base.table))


def _flat(predictive: Predictive) -> Floats:
    return np.concatenate([pmf.masses.ravel() for pmf in predictive.pmfs])
