"""Supervises an experiment on one loop: waits for rest, keeps it in bounds, gives the loop back."""

from loopwright.trial.plan import TrialRequest
from loopwright.trial.trial import COLUMNS, RELOADED, Trial

__all__ = ["COLUMNS", "RELOADED", "Trial", "TrialRequest"]
