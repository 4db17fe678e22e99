"""The charges, and the record of what was found."""

import asyncio
import time
from collections import Counter, defaultdict

CHARGES = (
    "outputs out of limits",
    "non-finite writes",
    "bumps",
    "stale writes",
    "refused outputs applied",
    "commands lost",
    "writes before the store was read",
    "culprits not named",
    "service failures",
)
CHARGES_OF_TIME = ("long gaps", "lost scans", "late outputs", "slow returns")
"""In real time these need a core to spare."""


class Findings:
    """`is_enough` is set by a finding whose charge or text contains `looked_for`."""

    def __init__(self, looked_for=None):
        self.is_enough, self._looked_for = asyncio.Event(), looked_for
        self.counts, self.by_charge = Counter(), defaultdict(list)
        self.episode = "start"
        self._began = time.monotonic()

    def add(self, charge, text):
        assert charge in CHARGES + CHARGES_OF_TIME, charge
        when = f"{time.monotonic() - self._began:.2f} s"
        self.by_charge[charge].append(f"{when}, in {self.episode}: {text}")
        if self._looked_for and self._looked_for in f"{charge}: {text}":
            self.is_enough.set()
