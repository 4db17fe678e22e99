"""What a soak found, and the verdict on it."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from statistics import median

from tests.benchmarks.soak.findings import CHARGES, CHARGES_OF_TIME

MOST_GROWTH = 0.02
"""Of resident memory, from the second quarter of a process's life to its last."""

SHORTEST_LIFE = 120.0
"""Seconds. The memory of a younger process is shown, but not judged."""

MOST_SHOWN = 10


@dataclass
class Outcome:
    findings: dict[str, list[str]] = field(default_factory=dict)
    counts: Counter = field(default_factory=Counter)
    dealt: Counter = field(default_factory=Counter)
    seconds: float = 0.0
    recoveries: dict[str, list[float]] = field(default_factory=dict)
    """Seconds until every loop was back, for each episode, by its kind of absence."""

    longest_gaps: dict[str, float] = field(default_factory=dict)
    least_shares: dict[str, float] = field(default_factory=dict)
    """Under each hindrance: the longest time between two moves, and the share of scans that ran.

    Of several batches it is the worst."""

    memory: list[float] = field(default_factory=list)
    """The median resident megabytes in each quarter of the last process's life."""

    last_life: float = 0.0

    @classmethod
    def of(cls, findings, episodes, pace, weighings, seconds):
        times, sizes = zip(*weighings or [(0, 0)], strict=True)
        quarters = [sizes[len(sizes) * k // 4 : len(sizes) * (k + 1) // 4] for k in range(4)]
        return cls(
            findings=dict(findings.by_charge),
            counts=findings.counts,
            dealt=episodes.dealt,
            seconds=seconds,
            recoveries=dict(episodes.recoveries),
            longest_gaps=dict(pace.longest_gaps),
            least_shares=pace.shares,
            memory=[median(quarter) for quarter in quarters if quarter],
            last_life=times[-1] - times[0],
        )

    @classmethod
    def of_batches(cls, batches):
        """The sum of outcomes by batch number. It has no memory, since each had its own."""
        total = cls(findings=defaultdict(list), recoveries=defaultdict(list))
        for number, batch in batches.items():
            total.counts += batch.counts
            total.dealt += batch.dealt
            total.seconds += batch.seconds
            for charge, found in batch.findings.items():
                total.findings[charge] += [f"batch {number}, {text}" for text in found]
            for absence, times in batch.recoveries.items():
                total.recoveries[absence] += times
            for kind, gap in batch.longest_gaps.items():
                total.longest_gaps[kind] = max(gap, total.longest_gaps.get(kind, gap))
            for kind, share in batch.least_shares.items():
                total.least_shares[kind] = min(share, total.least_shares.get(kind, share))
        return total

    @property
    def memory_is_flat(self):
        return self.memory[-1] <= self.memory[1] * (1 + MOST_GROWTH)

    def verdicts(self):
        """Each line of the report, and whether it passes. None is for information only."""
        yield f"{self.dealt.total()} faults in {self.seconds:.0f} s: {_listed(self.dealt)}", None
        yield f"seen: {_listed(self.counts)}", None
        for charge in CHARGES + CHARGES_OF_TIME:
            found = self.findings.get(charge, [])
            yield "\n        ".join([f"{charge}: {len(found)}", *found[:MOST_SHOWN]]), not found
        for kind, gap in sorted(self.longest_gaps.items()):
            share = self.least_shares.get(kind)
            scans = "" if share is None else f", {share:.0%} of the scans"
            yield f"{kind}: longest gap {gap:.2f} s{scans}", None
        for absence, times in sorted(self.recoveries.items()):
            text = f"median {median(times):.2f} s, longest {max(times):.2f} s, of {len(times)}"
            yield f"back in control after {absence}: {text}", None
        if self.memory:
            sizes = ", ".join(f"{megabytes:.1f}" for megabytes in self.memory)
            text = f"memory by quarter of the last {self.last_life:.0f} s: {sizes} MB"
            yield text, self.memory_is_flat if self.last_life >= SHORTEST_LIFE else None


def _listed(counts):
    return ", ".join(f"{n} {kind}" for kind, n in sorted(counts.items()))
