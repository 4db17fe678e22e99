"""A task on the bench: the test plays the PLC, one scan at a time."""

import numpy as np

from loopwright.engine import Engine
from tests.configs import config


class Bench:
    def __init__(self, values, registry=None, shadow=False, **sections):
        self.values = dict(values)
        self.registry, self.shadow = registry, shadow
        self.area = None
        self.load(**sections)

    def load(self, **sections):
        site = config(self.registry, **sections)
        self.engine = Engine(site.nodes, self.shadow, site.plcs)
        (area,) = self.engine.areas.values()
        if self.area:
            area.succession(self.area)()
        self.area = area
        (self.task,) = area.tasks.values()

    def scan(self, times=1, dt=0.1, withheld=0, refuse=False):
        """Scan, and return the last writes by tag."""
        task = self.task
        for _ in range(times):
            read = np.array([self.values.get(tag.identifier, 0.0) for tag in task.reads], float)
            out = task.scan(read, dt, np.full(len(task.writes), withheld, np.uint8))
            names = [tag.identifier for tag in task.writes]
            written = {n: v for n, v in zip(names, out.tolist(), strict=True) if not np.isnan(v)}
            if refuse:
                task.refused(~np.isnan(out))
            elif not self.shadow:
                self.values |= written
        return written

    def set(self, name="A", **values):
        self.task.apply(self.engine.plan(name, values))

    def status(self, name="A"):
        return self.task.snapshot().status(name)
