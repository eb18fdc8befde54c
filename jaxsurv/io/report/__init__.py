"""A study as a paper's tables and figures."""

from jaxsurv.io.report.figures import plot_coverage, plot_measure
from jaxsurv.io.report.writer import write_report
from jaxsurv.io.tables.study_rows import wide

__all__ = ["plot_coverage", "plot_measure", "wide", "write_report"]
