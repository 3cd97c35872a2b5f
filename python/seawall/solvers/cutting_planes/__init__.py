"""Cutting planes: an implementor against an adversary that the user supplies."""

from seawall.solvers.cutting_planes._game import Cut
from seawall.solvers.cutting_planes._solve import CuttingPlanesResult, cutting_planes

__all__ = ["Cut", "CuttingPlanesResult", "cutting_planes"]
