"""Tables as people save them: the one reader, and safe ways to write."""

from demand.files.escaping import csv_text, latex_text, terminal_text
from demand.files.keys import match_keys
from demand.files.options import ReadOptions
from demand.files.periods import parse_periods
from demand.files.problems import DataProblems, place, raise_problems
from demand.files.tables import TableSource, number_column, read_table
from demand.files.writing import write_atomic, write_together

__all__ = [
    "DataProblems",
    "ReadOptions",
    "TableSource",
    "csv_text",
    "latex_text",
    "match_keys",
    "number_column",
    "parse_periods",
    "place",
    "raise_problems",
    "read_table",
    "terminal_text",
    "write_atomic",
    "write_together",
]
