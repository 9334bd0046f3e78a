"""Imaginary time, and green threads that run in it in one repeatable order."""

from contextlib import nullcontext
from functools import partial
from heapq import heappop, heappush
from itertools import count

from greenlet import GreenletExit, getcurrent, greenlet


class Scheduler:
    """It also stands in for the framework's `hub`."""

    def __init__(self):
        self.now = 0.0
        #: The process whose code is running.
        self.process = Process(self)
        self.Event = partial(Event, self)
        self.Semaphore = nullcontext
        self._due, self._order, self._main = [], count(), getcurrent()

    def after(self, seconds, call):
        self.at(self.now + seconds, call)

    def at(self, time, call):
        heappush(self._due, (time, next(self._order), call))

    def run(self, seconds):
        until, due = self.now + seconds, self._due
        while due and due[0][0] <= until:
            self.now, _, call = heappop(due)
            call()
        self.now = until

    def clear(self):
        self._due.clear()

    def spawn(self, call, *arguments):
        self.process.spawn(call, *arguments)

    def sleep(self, seconds):
        self.after(seconds, self.waker())
        self._main.switch()

    def waker(self):
        """What resumes the running thread. Only the first call does."""
        process, thread, waiting = self.process, getcurrent(), [True]
        return lambda: waiting and waiting.pop() and process.run(thread.switch)


class Process:
    """Threads that are paused and killed together."""

    def __init__(self, scheduler):
        self.alive, self._scheduler = True, scheduler
        self._threads, self._paused_until, self._backlog = {}, 0.0, []

    def spawn(self, call, *arguments):
        def body():
            call(*arguments)
            del self._threads[thread]

        thread = greenlet(body, self._scheduler._main)
        self._threads[thread] = None
        self._scheduler.after(0, partial(self.run, thread.switch))

    def run(self, call):
        scheduler = self._scheduler
        if self._backlog or scheduler.now < self._paused_until:
            self._backlog.append(call)
        elif self.alive:
            outer, scheduler.process = scheduler.process, self
            call()
            scheduler.process = outer

    def pause(self, seconds):
        self._paused_until = max(self._paused_until, self._scheduler.now + seconds)
        self._scheduler.after(seconds, self._resume)

    def kill(self):
        """From one of its own threads, this does not return."""
        self.alive, own = False, getcurrent() in self._threads
        self._scheduler.after(0, self.end_threads)
        if own:
            raise GreenletExit

    def end_threads(self):
        for thread in [*self._threads]:
            while thread:  # a `finally` may wait again
                thread.throw()
        self._threads.clear()

    def _resume(self):
        if self._scheduler.now >= self._paused_until:
            backlog, self._backlog = self._backlog, []
            for call in backlog:
                self.run(call)


class Event:
    def __init__(self, scheduler):
        self._scheduler, self._set, self._wakers = scheduler, False, []

    def is_set(self):
        return self._set

    def set(self):
        self._set, wakers, self._wakers = True, self._wakers, []
        for wake in wakers:
            self._scheduler.after(0, wake)

    def clear(self):
        self._set = False

    def wait(self, timeout=None):
        if not self._set:
            self._wakers.append(wake := self._scheduler.waker())
            if timeout is not None:
                self._scheduler.after(timeout, wake)
            self._scheduler._main.switch()
            if wake in self._wakers:
                self._wakers.remove(wake)
        return self._set


class Pipe:
    """One direction of a connection. It keeps the order, however its delay changes."""

    def __init__(self, scheduler, delay_s, deliver):
        self._scheduler, self._delay_s, self._deliver = scheduler, delay_s, deliver
        self._last_at, self._batch, self._held = 0.0, None, None

    def send(self, message):
        """What is sent at one moment arrives together. None ends the connection."""
        now = self._scheduler.now
        if not (self._batch and self._batch[0] == now):
            self._batch = now, []
            self._last_at = max(self._last_at, now + self._delay_s())
            self._scheduler.at(self._last_at, partial(self._arrive, self._batch))
        self._batch[1].append(message)

    def hold(self):
        self._held = self._held or []

    def release(self):
        held, self._held = self._held, None
        if held:
            self._deliver(held)

    def _arrive(self, batch):
        if batch is self._batch:
            self._batch = None
        (self._deliver if self._held is None else self._held.extend)(batch[1])
