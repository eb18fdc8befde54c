"""A stored study is tested on the tables that the writers are tested on."""

from tests.output.conftest import study_result, study_table

__all__ = ["study_result", "study_table"]
