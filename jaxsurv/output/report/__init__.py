"""A study as a paper's tables and figures."""

from jaxsurv.output.report.figures import plot_coverage, plot_measure
from jaxsurv.output.report.writer import write_report
from jaxsurv.output.tables.study_rows import wide

__all__ = ["plot_coverage", "plot_measure", "wide", "write_report"]
