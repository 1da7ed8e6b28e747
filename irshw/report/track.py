"""The report of a stored track."""

from irshw.report import markup, summary
from irshw.report.page import Findings
from irshw.store.run import Run


def track_findings(run: Run) -> Findings:
    rows = summary.setup_rows(run.header.metadata)
    return Findings(f"A track of {run.count()} readings", summary=[markup.facts(rows)])
