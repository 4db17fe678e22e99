"""Autotuning in the service: experiment, proposal, acceptance and rollback."""

from loopwright.service.autotune.autotuner import Autotuner

__all__ = ["Autotuner"]
