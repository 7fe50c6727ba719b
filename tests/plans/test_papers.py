"""A few cells of each paper's tables, and the benchmark that prints them all."""

import pytest

from benchmarks.papers import atto_2008, atto_2011, bacchelli_papi, zhou_cheng
from benchmarks.papers.frame import Cell, Table, markdown, measure


@pytest.mark.parametrize(
    ("paper", "number", "row", "column", "published", "most_above"),
    [
        (atto_2008, 0, "Hard", "σ 15, λm", 31.50, 0.6),
        (atto_2008, 0, "Soft", "σ 5, λu", 31.57, 0.3),
        (atto_2008, 0, "SCAD", "σ 25, λm", 27.05, 0.3),
        (atto_2008, 0, "SSBS π/4", "σ 25, λm", 29.63, 0.35),
        (atto_2008, 1, "LD-SSBS", "σ 15", 32.57, 0.45),
        (atto_2011, 0, "t 0σ, λud", "θ π/10", 36.54, 0.35),
        (atto_2011, 1, "t 0.2σ, λm", "θ π/14", 32.10, 0.2),
        (atto_2011, 2, "t 0σ, λD(j)", "θ π/6", 31.01, 0.35),
        (atto_2011, 5, "t 0σ, λD(j)", "θ π/6", 0.828, 0.01),
        (zhou_cheng, 0, "Lena, `neighshrink`", "σ 30", 28.90, 0.2),
        (zhou_cheng, 0, "Barbara, `neighsure`", "σ 20", 29.09, 0.2),
        (zhou_cheng, 1, "Lena, `neighsure-dtcwt`", "σ 75", 26.59, 0.2),
        (zhou_cheng, 1, "Mandrill, `neighsure-dtcwt`", "σ 10", 30.55, 0.2),
        (bacchelli_papi, 0, "Quadratic", "σ 25", 25.71, 0.3),
        (bacchelli_papi, 1, "Soft", "σ 15", 30.38, 0.3),
        (bacchelli_papi, 1, "Exponential", "σ 25", 27.52, 0.3),
        (bacchelli_papi, 1, "Exponential, at the paper's λ", "σ 35", 25.28, 0.1),
    ],
)
def test_published_cells(data, paper, number, row, column, published, most_above):
    table = paper.tables()[number]
    (cell,) = (cell for cell in table.cells if (cell.row, cell.column) == (row, column))
    assert cell.published == published
    assert -table.tolerance <= measure(cell, data, table.metric) - published <= most_above


def test_h_curve_thresholds_are_near_the_published_ones(data):
    table = bacchelli_papi.tables()[2]
    for cell in table.cells:
        # The corner is flat: docs/papers.md has the differences.
        allowed = 0.08 if cell.row == "Exponential" else 0.13
        assert measure(cell, data, table.metric) == pytest.approx(cell.published, rel=allowed)


def test_a_cell_that_is_not_met_stands_out():
    cells = [Cell("Soft", column, 30.0, "lena", 10, "visushrink") for column in ("near", "low")]
    assert "| Soft | 29.90 (30.00) | **29.70 (30.00)** |" in markdown(
        Table("Title", cells, 0.2), [29.9, 29.7]
    )
