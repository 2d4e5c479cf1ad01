"""Simulation studies: your own, and those of the source texts."""

from inma.studies._experiment import Estimator
from inma.studies._monte_carlo import monte_carlo
from inma.studies._published import published, published_tables
from inma.studies._replication import replication
from inma.studies._rerun import rerun
from inma.studies._result import MonteCarlo
from inma.studies._study import Study, available, stored

__all__ = [
    "Estimator",
    "MonteCarlo",
    "Study",
    "available",
    "monte_carlo",
    "published",
    "published_tables",
    "replication",
    "rerun",
    "stored",
]
