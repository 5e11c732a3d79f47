"""The figures of test periods, for `period list` and the run report."""

from agent.reports.periods.summary import PeriodSummary, summarize

__all__ = ["PeriodSummary", "summarize"]
