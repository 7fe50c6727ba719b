"""`python -m benchmarks.papers [PAPER...]` prints the tables as Markdown."""

import argparse

from benchmarks.datasets import data_folder
from benchmarks.papers import atto_2008, atto_2011, bacchelli_papi, hel_or_shaked, zhou_cheng
from benchmarks.papers.frame import markdown, measure

PAPERS = {
    paper.__name__.rpartition(".")[2]: paper
    for paper in (atto_2008, atto_2011, zhou_cheng, bacchelli_papi, hel_or_shaked)
}


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.papers", description="Regenerate the papers' tables."
    )
    parser.add_argument("papers", nargs="*", metavar="PAPER", help=f"any of {', '.join(PAPERS)}; default all")
    names = parser.parse_args().papers or list(PAPERS)
    if unknown := set(names) - set(PAPERS):
        parser.error(f"no such paper: {', '.join(sorted(unknown))}")
    data = data_folder()
    for name in names:
        for table in PAPERS[name].tables():
            print(markdown(table, [measure(cell, data, table.metric) for cell in table.cells]), flush=True)


if __name__ == "__main__":
    main()
