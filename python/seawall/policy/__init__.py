"""Feedback rules for linear systems, judged by their mean, variance and exact worst case."""

from seawall.policy._inflation import InflationModel
from seawall.policy._results import CrossEvaluation, Paths, WorstCase
from seawall.policy._system import LinearSystem

__all__ = ["CrossEvaluation", "InflationModel", "LinearSystem", "Paths", "WorstCase"]
