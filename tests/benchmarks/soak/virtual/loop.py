"""An event loop whose time jumps when it is idle, and on which a process can be frozen."""

import asyncio
import contextvars
import math
import selectors
import threading
import time
import weakref
from contextlib import ExitStack, contextmanager
from functools import partial
from unittest.mock import patch

from loopwright.scan import TICKS

THREAD_TIME = (0.002, 0.05)
"""Seconds that a piece of work on a thread takes, besides its sleeps."""

OWNER = contextvars.ContextVar("owner", default=None)
"""The process to which the running code belongs. That of the soak itself has none."""


class Process:
    """The tasks and callbacks that descend from `spawn`."""

    def __init__(self):
        self.tasks, self.held = {}, []
        self.is_frozen = self.is_killed = False

    def spawn(self, work):
        context = contextvars.copy_context()
        context.run(OWNER.set, self)
        return context.run(asyncio.create_task, work)

    def thaw(self):
        self.is_frozen, held, self.held = False, self.held, []
        for resume in held:
            resume()

    async def kill(self):
        """Its code unwinds, which a real kill does not allow. So its links and disk ignore it."""
        self.is_killed = True
        self.thaw()
        while tasks := list(self.tasks):
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)


class _Jumping(selectors.SelectSelector):
    def __init__(self, pass_time):
        super().__init__()
        self._pass_time = pass_time

    def select(self, timeout=None):
        if timeout is None:
            raise RuntimeError("everything waits for something outside virtual time")
        self._pass_time(timeout)
        return []


class VirtualLoop(asyncio.SelectorEventLoop):
    """Computing takes no time on it. Work for a thread runs on it too, between two callbacks."""

    def __init__(self, random):
        self._ticks, self._random = 0, random
        self._alarms = []
        self._slept_on_thread = None
        super().__init__(_Jumping(self._pass_time))

    def time(self):
        return self._ticks / TICKS

    @contextmanager
    def as_the_clock(self):
        """This thread's monotonic and CPU clocks and its `time.sleep` are virtual inside it."""
        ours = threading.get_ident()

        def choose(virtual, real, *args):
            return (virtual if threading.get_ident() == ours else real)(*args)

        clock = {"monotonic": self.time, "monotonic_ns": lambda: self._ticks, "sleep": self._block}
        clock["thread_time"] = lambda: 0.0
        with ExitStack() as patches:
            for name, virtual in clock.items():
                either = partial(choose, virtual, getattr(time, name))
                patches.enter_context(patch.object(time, name, either))
            yield

    def set_alarm(self, delay, callback):
        """As `call_later`, but it also rings during a `time.sleep`."""
        self._alarms.append((self.time() + delay, callback))
        self.call_later(delay, self._pass_time, 1 / TICKS)

    def create_task(self, coro, **options):
        task = super().create_task(coro, **options)
        if process := OWNER.get():
            process.tasks[task] = None
            task.add_done_callback(process.tasks.pop)
        return task

    def call_soon(self, callback, *args, context=None):
        return self._schedule(super().call_soon, callback, args, context)

    call_soon_threadsafe = call_soon

    def call_at(self, when, callback, *args, context=None):
        return self._schedule(partial(super().call_at, when), callback, args, context)

    def run_in_executor(self, executor, func, *args):
        future = self.create_future()

        def settle(how, value):
            if not future.done():
                how(value)

        def work():
            self._slept_on_thread = 0.0
            try:
                outcome = future.set_result, func(*args)
            except Exception as error:
                outcome = future.set_exception, error
            slept, self._slept_on_thread = self._slept_on_thread, None
            self.call_later(slept + self._random.uniform(*THREAD_TIME) / 2, settle, *outcome)

        self.call_later(self._random.uniform(*THREAD_TIME) / 2, work)
        return future

    def _schedule(self, schedule, callback, args, context):
        context = contextvars.copy_context() if context is None else context
        if not (process := context.get(OWNER)):
            return schedule(callback, *args, context=context)

        def run():
            if process.is_frozen:
                process.held.append(partial(self.call_soon, resume, its_handle(), context=context))
            else:
                callback(*args)

        def resume(handle):
            if not handle.cancelled():
                callback(*args)

        handle = schedule(run, context=context)
        its_handle = weakref.ref(handle)  # a cycle would keep all that the callback refers to
        return handle

    def _block(self, seconds):
        if self._slept_on_thread is None:
            self._pass_time(seconds)
        else:
            self._slept_on_thread += seconds

    def _pass_time(self, seconds):
        self._ticks += math.ceil(seconds * TICKS)
        for alarm in [alarm for alarm in self._alarms if alarm[0] <= self.time()]:
            self._alarms.remove(alarm)
            alarm[1]()
