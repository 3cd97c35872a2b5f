"""Results as a committee reads them: as text, or as one self-contained page."""

from seawall.report._report import Report

__all__ = ["Report"]
