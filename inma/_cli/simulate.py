"""Draw counts from a model, and print them as CSV that `inma fit` reads.

The series is stationary from the first count.

examples:
  inma simulate --model "INMA(q=1)" --params beta1=0.4 lam=1.2 -n 200 --seed 1
  inma simulate --model NBINMA --params kappa=1.4 beta=0.3 --output counts.csv
"""

import argparse
import sys
from pathlib import Path

from inma._base.limits import MAX_LENGTH
from inma._cli._options import option_adder, whole_number
from inma._cli._output import Output


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of ``inma simulate``."""
    add = option_adder(parser.add_argument)
    add("--model TEXT", 'a model such as "INMA(q=2)"', required=True)
    add("-p/--params NAME=VALUE ...", "the model's parameters; leave them out to see their names")
    add("-n/--n N", "how many (default: 100)", type=whole_number(1, MAX_LENGTH), default=100)
    add("--seed SEED", "to get the same counts again", type=whole_number(0))
    add("-o/--output FILE.csv", "write to this file instead", type=Path)


def execute(arguments: argparse.Namespace) -> None:
    """Simulate, and write the counts."""
    import pandas as pd

    import inma

    if arguments.output:
        Output(arguments.output).check()
    model = inma.parse_model(arguments.model)
    if not arguments.params:
        wanted = " ".join(f"{name}=VALUE" for name in model.param_names)
        raise ValueError(f"{model!r} needs --params {wanted}")
    counts = model.simulate(_parse(arguments.params), arguments.n, rng=arguments.seed)
    names = ["count"] if model.n_series == 1 else ["count1", "count2"]
    table = pd.DataFrame(counts, pd.RangeIndex(1, arguments.n + 1, name="t"), names)
    if arguments.output:
        Output(arguments.output).write(table.to_csv(lineterminator="\n"))
    else:
        table.to_csv(sys.stdout, lineterminator="\n")


def _parse(words: list[str]) -> dict[str, float]:
    params = {}
    for word in filter(None, ",".join(words).split(",")):
        name, _, value = (part.strip() for part in word.partition("="))
        if name in params:
            raise ValueError(f"--params gives {name!r} more than once.")
        try:
            params[name] = float(value)
        except ValueError:
            raise ValueError(f"--params has {word!r}; write NAME=VALUE, as in lam=1.2.") from None
    return params
