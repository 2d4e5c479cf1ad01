"""The report's words on a model that the user chose. All are plain text."""

import html
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import pandas as pd

from inma import Fit
from inma.models._model import family_of

_CLOSE = 2.0  # the usual difference in AIC under which two models are not told apart
_NO_MEMORY = re.compile(r"B?INMA\(q=(0|\(0, 0\))")
_FAMILIES = {
    "INMA": "a moving average: some of the new events of one period are counted again in the "
    "next, and after the last lag they are forgotten",
    "INAR": "an autoregression: a share of earlier counts carries over, so that the effect of a "
    "high count fades gradually",
    "INARMA": "a mixed model: a share of earlier counts carries over, and new events have a "
    "further echo in the next period",
    "INGARCH": "a model whose expected count follows the earlier counts and its own past",
    "StateSpace": "a model whose expected count follows a level that moves at random",
}
_OF_A_SERIES = re.compile(r"(?P<name>[a-z]+)(?P<series>[12])(_(?P<lag>\d+)|:(?P<covariate>.+))?")
_PARAMETERS = {
    r"alpha": "share of earlier counts that carries over",
    r"alpha(\d+)": "carry-over from the count at lag {0}",
    r"beta": "carry-over of new events to the next period",
    r"beta([1-9]\d*)": "carry-over of new events at lag {0}",
    r"lam": "rate of new events",
    r"phi": "what the two series share",
    r"phi_beta": "link between the two carry-overs",
    r"tau": "overdispersion that the two series share",
    r"r|kappa|nu": "shape of the distribution of new events",
    r"theta": "parameter of the distribution of new events",
    r"pi": "share of extra zeros",
    r"xi": "dispersion of new events",
    r"const": "log mean of new events at zero covariates",
}
_MEAN_PARAMETERS = {
    "omega": "the part of the level that does not depend on the past",
    r"alpha\d*": "weight of an earlier count",
    r"beta\d*": "weight of an earlier level",
    "r": "the larger, the closer the counts are to Poisson",
    "sd_noise": "spread of each count's own noise",
    "sd_echo": "spread of the surprises that echo",
    "phi": "share of the echo that is kept",
    "sd_level": "spread of the level's steps",
}


@dataclass(frozen=True)
class Bullets:
    """Sentences that a notebook shows as a list, with nothing in them read as markup."""

    sentences: Iterable[str]

    def _repr_html_(self) -> str:
        items = "".join(f"<li>{html.escape(sentence)}</li>" for sentence in self.sentences)
        return f'<ul class="tex2jax_ignore mathjax_ignore">{items}</ul>'


def model_in_words(fit: Fit) -> str:
    text = repr(fit.model)
    if _NO_MEMORY.match(text):
        return f"{text} has no memory: past counts do not help to predict the next."
    family = max((name for name in _FAMILIES if name in text.partition("(")[0]), key=len)
    is_wide = re.search("negbin|^NB|^INGARCH(?!.*poisson)", text)
    spread = " It lets the counts vary more than Poisson counts do." if is_wide else ""
    return f"{text} is {_FAMILIES[family]}.{spread}"


def choice_in_words(comparison: pd.DataFrame, misses_memory: bool = False) -> str:
    """Say how clear the winner is, and whether serial dependence is needed at all.

    If the winner's residuals are still correlated, it ``misses_memory``, and so do its close
    rivals.
    """
    behind = (comparison["aic"] - comparison["aic"].iloc[0]).dropna()
    words = [f"{behind.index[0]} has the lowest AIC of the {len(behind)} models fitted."]
    if close := list(behind.index[1:][behind.iloc[1:] < _CLOSE]):
        words.append(f"The data hardly tell it from {' or '.join(close)}.")
    simple = behind[[bool(_NO_MEMORY.match(model)) for model in behind.index]]
    if len(simple) == len(behind) < len(comparison):
        words.append("No model with memory could be fitted; the comparison says why.")
    elif len(simple) < len(behind) and simple.min() < _CLOSE:
        words.append(
            "The periods depend on each other in a way that none of these models captures."
            if misses_memory
            else "There is little evidence that one period depends on those before it."
        )
    elif 0 < len(simple) < len(behind):
        words.append(f"The best model without memory is {simple.iloc[0]:.1f} points behind.")
    return " ".join(words)


def meanings(fit: Fit) -> Iterator[str]:
    """Say in a few words what each parameter is."""
    series, covariates = pd.DataFrame(fit.data).columns, pd.DataFrame(fit.exog).columns
    known, effect = _PARAMETERS, "change in the log mean of new events per unit"
    if family_of(fit.model).covariates_scale_the_mean:
        known, effect = _MEAN_PARAMETERS, "change in the log mean per unit"
    for name in fit.params.index:
        owner, parameter = "", name
        if len(series) == 2 and (found := _OF_A_SERIES.fullmatch(name)):
            owner = f"{series[int(found['series']) - 1]}: "
            parameter = found["covariate"] or found["name"] + (found["lag"] or "")
        if parameter in covariates:
            yield f"{name}: {owner}{effect}."
            continue
        for pattern, words in known.items():
            if found := re.fullmatch(pattern, parameter):
                yield f"{name}: {owner}{words.format(*found.groups())}."
