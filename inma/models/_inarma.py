"""The mixed model of McKenzie: a hidden autoregression seen through a moving average."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from inma._base.domains import PROBABILITY
from inma._base.typing import Numeric, Values
from inma.distributions import Law
from inma.models import _branching
from inma.models._blocks import Block, Shares
from inma.models._family import SampleSummary
from inma.models._filtered import FilteredFamily
from inma.models._hidden_autoregression import HiddenAutoregression
from inma.models._model import Model, implements
from inma.models._parts import Innovation


@dataclass(frozen=True, repr=False)
class INARMA(Model):
    r"""The mixed model of order (p, 1), with binomial thinning.

    .. math:: Z_t = \alpha_1 \circ Z_{t-1} + \dots + \alpha_p \circ Z_{t-p} + \varepsilon_t,
        \qquad X_t = Z_{t-1} + \beta_1 \circ \varepsilon_t

    Only :math:`X_t` is seen. With Poisson innovations this is (5) and (15) of Martin, Tremayne and
    Jung (2012). The parameters are one ``alpha`` for each lag, non-negative with a sum below 1,
    ``beta1`` from 0 to 1, and then the innovation's. The exact likelihood is affordable up to about
    p = 2; the moment methods serve any lags. The methods are those of :class:`Model`.

    Parameters
    ----------
    p : int
        The order of the hidden autoregression.
    lags : list of int, optional
        In place of ``p``, its only lags, such as ``[1, 6, 12]``.
    innovation, size
        As for :class:`INMA`.

    Examples
    --------
    >>> import inma
    >>> moments = inma.INARMA().moments({"alpha1": 0.3, "beta1": 0.7, "lam": 1}, lags=2)
    >>> moments.acf.round(3).tolist()
    [1.0, 0.53, 0.159]
    """

    p: int = 1
    _: KW_ONLY
    lags: Sequence[int] | None = None
    innovation: str | Law | type[Law] = "poisson"
    size: float | None = None


@implements(INARMA)
class INARMAFamily(FilteredFamily[HiddenAutoregression]):
    takes_covariates = True

    def __init__(self, model: INARMA) -> None:
        self._innovation = innovation = Innovation(model.innovation, model.size, self._gain)
        names = {lag: f"alpha{lag}" for lag in model.lags or range(1, model.p + 1)}
        alphas = Shares([*names.values()], _branching.STATIONARY, strict=True)
        dynamics = HiddenAutoregression(model, names, innovation.law)
        super().__init__(dynamics, alphas, Block({"beta1": PROBABILITY}), innovation)
        # The hidden series' lags, and for beta1 the first lag that they leave free.
        self.lags = (tuple(sorted({*names, min(set(range(1, model.p + 2)) - set(names))})),)
        self.moments_identify = model.p == 1 and dynamics.exact_start

    def _gain(self, values: Values) -> Numeric:
        return 1 / (1 - sum(self.dynamics.chances(values, 0))) + values["beta1"]

    def guess(self, sample: SampleSummary) -> Values:
        acf = sample.acf[0][[self.lags[0].index(lag) for lag in self.dynamics.lags[0]]]
        # Each guess tries another split of the dependence between the two parts.
        beta = np.resize([0.3, 0.8, 0.1, 0.5], acf.shape[1])
        alphas = _branching.guess_alphas(acf[:, :1] * (1 - beta / 1.5))
        guess = {**dict(zip(self.blocks[0].limits, alphas, strict=True)), "beta1": beta}
        mean = sample.mean[0] / self._gain(guess)
        excess = (sample.variance[0] - sample.mean[0]) / (1 / (1 - sum(alphas) ** 2) + beta**2)
        return guess | self._innovation.guess(mean, mean + excess)
