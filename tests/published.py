"""Read the manual's tables, so that a test holds the program to the figures that users see.

A figure that moves either way fails its test. Run the benchmark that the page names, and update the page.
"""

import re
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[1] / "docs"
_NUMBER = re.compile(r"[-+]?\d+(?:\.\d+)?|∞")


def figures(page, header):
    """Return the numbers in each row of the one table whose header starts so, by the row's first cell."""
    pattern = rf"^{re.escape(header)}.*\n\|[-:|]+\n((?:\|.*\n)+)"
    (body,) = re.findall(pattern, (DOCS / page).read_text(encoding="utf-8"), re.MULTILINE)
    rows = (line[1:].split("|", 1) for line in body.replace("−", "-").splitlines())
    return {label.strip(): figures_in(cells) for label, cells in rows}


def figures_in(cells):
    return [_figure(text) for text in _NUMBER.findall(cells)]


def _figure(text):
    """Make a number that equals whatever is within a unit of its last digit. `.expected` is its value.

    A count must be exact. A large figure, such as an ENL, may be off by a hundredth of itself.
    """
    value, decimals = float(text.replace("∞", "inf")), len(text.partition(".")[2])
    return pytest.approx(value, abs=10**-decimals if decimals else 0.6, rel=0.01 if value >= 100 else 0)
