"""A second look at the roles that the names gave, now with every column's values.

Where another reading would change the answer, it is taken if it is certain. If it is only the
likelier one, reading stops with the flag for each. If it is the less likely one, there is a
warning.
"""

from jaxsurv.reading.doubts.counts import question_counts
from jaxsurv.reading.doubts.entry import refuse_entry_and_intervals
from jaxsurv.reading.doubts.reading import Reading
from jaxsurv.reading.doubts.spelling import warn_of_misspelt_names
from jaxsurv.reading.doubts.status import question_status
from jaxsurv.reading.doubts.time import question_time
from jaxsurv.reading.options import ReadOptions
from jaxsurv.reading.table import Table


def reviewed(table: Table, options: ReadOptions, signed: bool) -> Table:
    reading = Reading(table, options, signed)
    question_time(reading)
    refuse_entry_and_intervals(reading)
    question_status(reading)
    question_counts(reading)
    warn_of_misspelt_names(reading)
    return reading.table()
