"""Judges whether the outputs that no fault touches go on being written, and on time."""

import math
import time
from collections import Counter, defaultdict
from contextlib import contextmanager

LONGEST_GAP = 1.0
"""Seconds between two moves of an output."""

LEAST_SHARE, FEWEST_DUE = 0.9, 50
"""Of the scans that fall due under a hindrance, counted for each output, once there are enough."""

NO_HINDRANCE = "no hindrance"
"""Scans that are lost even so point to a busy machine."""


class Pace:
    def __init__(self, site, findings):
        self.moved_at = dict.fromkeys(site.outputs, -math.inf)
        self.longest_gaps = defaultdict(float)
        """By hindrance."""

        self.excused = 0.0
        """Seconds for which a slow plugin may hold up everything, at present."""

        self._site, self._findings = site, findings
        self._watched, self._idle = {}, set()
        self._due_since = dict.fromkeys(site.outputs, -math.inf)
        self._hindrance, self._returning = NO_HINDRANCE, None
        self._scans_run, self._scans_due = Counter(), Counter()

    @property
    def shares(self):
        """Of the scans that ran, by hindrance."""
        due = self._scans_due
        return {kind: self._scans_run[kind] / due[kind] for kind in due if due[kind] >= FEWEST_DUE}

    def watch(self, plcs):
        """From now on the outputs of these PLCs are judged, and no others."""
        now, tags = time.monotonic(), [tag for tag in self._site.outputs if tag.plc in plcs]
        for tag in [tag for tag in self._watched if tag.plc not in plcs]:
            self._judge_gap(tag, now)
        self._watched = {tag: self._watched.get(tag, now) for tag in tags}

    def expect(self, tag, is_written):
        """An output is not written while its loop may be off."""
        if not is_written:
            self._idle.add(tag)
        elif tag in self._idle:
            self._idle.remove(tag)
            self._due_since[tag] = time.monotonic()

    def is_watched(self, tag, since):
        """Whether no fault has touched this output since then."""
        return self._watched.get(tag, math.inf) <= since and not self._is_absent(tag)

    def moved(self, tag, now):
        gap = self._judge_gap(tag, now)
        if gap is not None and not self.excused:
            period = self._site.loops[self._site.outputs[tag].loop]["period"]
            is_whole_gap = gap == now - self.moved_at[tag]
            self._scans_run[self._hindrance] += 1
            self._scans_due[self._hindrance] += (
                gap / period if is_whole_gap else max(gap / period, 1)
            )
        self.moved_at[tag] = now

    @contextmanager
    def bringing_back(self, loop):
        """A reload puts this loop, if any, back into the config."""
        self._returning = loop
        yield
        self._returning = None
        for tag, output in self._site.outputs.items():
            if output.loop == loop:
                self._due_since[tag] = time.monotonic()

    @contextmanager
    def under(self, hindrance, excused):
        self._hindrance, self.excused = hindrance, excused
        yield
        self._hindrance, self.excused = NO_HINDRANCE, 0.0

    def finish(self):
        """Scans are counted over the whole run, since one hindrance may last only a few."""
        self.watch(())
        self._findings.episode = "the whole run"
        for hindrance, share in self.shares.items():
            if share < LEAST_SHARE:
                self._findings.add("lost scans", f"{share:.0%} of them ran ({hindrance})")

    def _is_absent(self, tag):
        return self._site.outputs[tag].loop in (self._site.absent, self._returning)

    def _judge_gap(self, tag, now):
        """Returns the time since the output was last written, or None if nothing was owed."""
        if tag not in self._watched or tag in self._idle or self._is_absent(tag):
            return None
        gap = now - max(self.moved_at[tag], self._watched[tag], self._due_since[tag])
        self.longest_gaps[self._hindrance] = max(self.longest_gaps[self._hindrance], gap)
        if gap > LONGEST_GAP + self.excused:
            self._findings.add("long gaps", f"{tag} was not written for {gap:.2f} s")
        return gap
