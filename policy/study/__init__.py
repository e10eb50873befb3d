"""Study files: the whole job, from tables to a report, stated as data.

A `document` holds the file's `keys`, whose `sources` become the `inputs` of a checked `plan`. `running` it
gives `results`.
"""

from policy.study.results import StudyResults
from policy.study.running import run_study

__all__ = ["StudyResults", "run_study"]
