"""A comparison of methods as two tables and a chart."""

from functools import partial

import pandas as pd

from msplan.analysis.compare import Comparison
from msplan.io.claim import Place, write_files
from msplan.io.tables.csv_writer import write_frame
from msplan.problem.result import Step
from msplan.report.gap_chart import draw_gaps

FILES = ("comparison.csv", "gaps.csv", "gaps.png")


def write_comparison(comparison: Comparison, out: Place, title: str, target: float) -> None:
    steps = [(name, *step) for name, result in comparison.results.items() for step in result.steps]
    writers = {
        "comparison.csv": partial(write_frame, comparison.table()),
        "gaps.csv": partial(write_frame, pd.DataFrame(steps, columns=["method", *Step._fields])),
        "gaps.png": partial(draw_gaps, title=title, results=comparison.results, target=target),
    }
    write_files(out, writers)
