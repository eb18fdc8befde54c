"""A second look at the roles that the names gave, now with every column's values.

Where another reading would change the answer, it is taken if it is certain. If it is only the likelier one, reading
stops with the flag for each. If it is the less likely one, there is a warning.
"""

from jaxsurv.io.data.doubts.counts import question_counts
from jaxsurv.io.data.doubts.entry import refuse_entry_and_intervals
from jaxsurv.io.data.doubts.reading import Reading
from jaxsurv.io.data.doubts.spelling import warn_of_misspelt_names
from jaxsurv.io.data.doubts.status import question_status
from jaxsurv.io.data.doubts.time import question_time
from jaxsurv.io.data.table import Table
from jaxsurv.io.options import ReadOptions


def reviewed(table: Table, options: ReadOptions) -> Table:
    reading = Reading(table, options)
    question_time(reading)
    refuse_entry_and_intervals(reading)
    question_status(reading)
    question_counts(reading)
    warn_of_misspelt_names(reading)
    return reading.table()
