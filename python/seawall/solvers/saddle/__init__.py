"""Saddle points of functions that are convex in x and concave in y."""

from seawall.solvers.saddle._solve import SaddlePointResult, saddle_point

__all__ = ["SaddlePointResult", "saddle_point"]
