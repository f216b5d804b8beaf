"""Finds back-off tables: a coarse model searches, and the full simulator picks and scores the winner."""

from sim.tuning.objective import Objective, parse_objective
from sim.tuning.result import Cell, Score, Tuning
from sim.tuning.spread import Spread
from sim.tuning.tuner import tune

__all__ = ["Cell", "Objective", "Score", "Spread", "Tuning", "parse_objective", "tune"]
