"""List the real series that ship with inma, or print one as CSV.

Their names work in place of a file in `inma fit` and `inma report`.

examples:
  inma datasets
  inma datasets polio > polio.csv
"""

import argparse
import sys
import textwrap


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of ``inma datasets``."""
    name_help = "print these counts, and their credit on stderr"
    parser.add_argument("name", nargs="?", metavar="NAME", help=name_help)


def execute(arguments: argparse.Namespace) -> None:
    """Print the catalogue, or one data set."""
    from inma import datasets

    if arguments.name is not None:
        counts = datasets.load(arguments.name)
        credit = "{description}\nCollected by: {collector}\nTaken from: {distributor}"
        print(credit.format_map(counts.attrs), file=sys.stderr)
        counts.to_csv(sys.stdout, lineterminator="\n")
        return
    catalogue = datasets.catalogue()
    indent = " " * (max(map(len, catalogue.index)) + 2)
    for name, entry in catalogue.iterrows():
        extent = "{series} series, {length} periods, {start} to {end}".format_map(entry)
        print(f"{name!s:{len(indent)}}{extent}")
        print(textwrap.indent(textwrap.fill(entry["description"], 88 - len(indent)), indent))
