"""Run the benchmarks on one thread and print them as Markdown: ``python -m benchmarks [GROUP]``."""

import argparse
import os
import re
from pathlib import Path

# The linear algebra libraries read these when they are first imported.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

PAGE = Path(__file__).resolve().parents[1] / "docs" / "speed.md"


def _record(name, lines):
    """Put a table between its two marks on the page."""
    marked = rf"(?<=<!-- {name} -->\n).*?(?=<!-- /{name} -->)"
    table = "\n".join(["", *lines, "", ""])
    page, found = re.subn(marked, lambda _: table, PAGE.read_text(), flags=re.DOTALL)
    assert found == 1, f"{PAGE} has no place for {name}"
    PAGE.write_text(page)


def main():
    from benchmarks.jobs import GROUPS

    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("group", nargs="?", choices=GROUPS, help="run only this group")
    parser.add_argument("--record", action="store_true", help="write the tables into docs/speed.md")
    arguments = parser.parse_args()
    for name in [arguments.group] if arguments.group else GROUPS:
        group = GROUPS[name]
        lines = [
            f"| Job | {group.__doc__} | Ratio |",
            "| --- | ---: | ---: | ---: |",
        ]
        print("", name, "", *lines, sep="\n")
        for row in group():
            lines.append(str(row))
            print(row, flush=True)
        if arguments.record:
            _record(name, lines)


if __name__ == "__main__":
    main()
