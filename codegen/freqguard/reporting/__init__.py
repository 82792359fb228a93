"""One self-contained HTML page about a folder written by `generate` or `prove`."""

from freqguard.reporting.job import Report, report

__all__ = ["Report", "report"]
