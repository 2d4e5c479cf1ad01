"""The autoregressions of Du and Li, for one series and for two."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from inma._base.domains import BELOW_ONE
from inma._base.typing import Values
from inma.distributions import JointLaw, Law
from inma.models import _branching
from inma.models._autoregression import Autoregression
from inma.models._blocks import Block, Shares
from inma.models._family import SampleSummary
from inma.models._filtered import FilteredFamily
from inma.models._model import Model, implements
from inma.models._parts import Innovation, JointInnovation, ThinningShape
from inma.operators import Thinning


@dataclass(frozen=True, repr=False)
class INAR(Model):
    r"""The integer-valued autoregression of Du and Li (1991), with independent thinnings.

    .. math:: X_t = \alpha_1 \circ X_{t-1} + \dots + \alpha_p \circ X_{t-p} + \varepsilon_t

    The parameters are one ``alpha`` for each lag, such as ``alpha1`` or ``alpha12``, non-negative
    with a sum below 1, and then the innovation's. The likelihood is conditional on the first p
    counts. The methods are those of :class:`Model`.

    Parameters
    ----------
    p : int
        The order.
    lags : list of int, optional
        In place of ``p``, the only lags to use, such as ``[1, 12]``.
    thinning, innovation, size
        As for :class:`INMA`.

    Examples
    --------
    >>> import inma
    >>> inma.INAR(p=1).fit(inma.datasets.load("cuts")).params.round(3).to_dict()
    {'alpha1': 0.431, 'lam': 3.487}
    """

    p: int = 1
    _: KW_ONLY
    lags: Sequence[int] | None = None
    thinning: str | Thinning | type[Thinning] = "binomial"
    innovation: str | Law | type[Law] = "poisson"
    size: float | None = None


@implements(INAR)
class INARFamily(FilteredFamily[Autoregression]):
    # The autocorrelations give the alphas, and the mean and variance then give the innovations'.
    takes_covariates = takes_thinning_covariates = moments_identify = True
    methods = (*FilteredFamily.methods, "fgls")

    def __init__(self, model: INAR) -> None:
        self._thinning = thinning = ThinningShape(model.thinning)
        self._innovation = innovation = Innovation(model.innovation, model.size)
        names = {lag: f"alpha{lag}" for lag in model.lags or range(1, model.p + 1)}
        alphas = Shares(names.values(), _branching.STATIONARY, strict=True)
        dynamics = Autoregression(model, [names], innovation.law, thinning.operator)
        super().__init__(dynamics, alphas, thinning, innovation)
        self.thinning_link = thinning.link

    def guess(self, sample: SampleSummary) -> Values:
        alphas, mean = _branching.guess_alphas(sample.acf[0]), sample.mean[0]
        guess = dict(zip(self.blocks[0].limits, alphas, strict=True)) | self._thinning.guess()
        total, variance = alphas.sum(axis=0), sample.variance[0]
        added = self._thinning.operator(guess).added_variance(alphas, mean, variance).sum(axis=0)
        variance = variance * (1 - total**2) - added
        return guess | self._innovation.guess(mean * (1 - total), variance)


@dataclass(frozen=True, repr=False)
class BINAR(Model):
    r"""Two first-order autoregressions, joined through their innovations.

    .. math:: X_{j,t} = \alpha_j \circ X_{j,t-1} + \varepsilon_{j,t}, \qquad j = 1, 2

    This is the model of Pedeli and Karlis (2011), and (1.18) of the thesis. The parameters are
    ``alpha1_1`` and ``alpha2_1`` in [0, 1), then the innovation's. The likelihood is conditional on
    the first pair. The methods are those of :class:`Model`.

    Parameters
    ----------
    innovation : str or JointLaw
        As for :class:`BINMA`.

    Examples
    --------
    >>> import inma
    >>> params = {"alpha1_1": 0.5, "alpha2_1": 0.75, "lam1": 1, "lam2": 1, "phi": 1}
    >>> inma.BINAR().moments(params).mean.tolist()
    [4.0, 8.0]
    """

    _: KW_ONLY
    innovation: str | JointLaw | type[JointLaw] = "poisson"
    n_series = 2


@implements(BINAR)
class BINARFamily(FilteredFamily[Autoregression]):
    takes_covariates = takes_thinning_covariates = moments_identify = True

    def __init__(self, model: BINAR) -> None:
        self._innovation = innovation = JointInnovation(model.innovation)
        dynamics = Autoregression(model, [{1: "alpha1_1"}, {1: "alpha2_1"}], innovation.law)
        alphas = Block({"alpha1_1": BELOW_ONE, "alpha2_1": BELOW_ONE})
        super().__init__(dynamics, alphas, innovation)

    def guess(self, sample: SampleSummary) -> Values:
        (first,), (second,) = map(_branching.guess_alphas, sample.acf)
        means = [sample.mean[0] * (1 - first), sample.mean[1] * (1 - second)]
        innovation = self._innovation.guess(means, sample.covariance * (1 - first * second))
        return {"alpha1_1": first, "alpha2_1": second} | innovation
