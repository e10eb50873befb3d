"""One self-contained HTML file: the findings in words, then charts, tables and what they were made from."""

from policy.report.page import write_report

__all__ = ["write_report"]
