"""Deadlines that pass when the controller under test says so, and never by the machine's clock."""

import threading


class Clock:
    current = None
    """For controllers that live in a file of their own."""

    def __init__(self):
        self.stuck = False
        self.woken = threading.Event()
        self._recovers = False
        self._missed = None

    def hang(self):
        self.stuck = True
        self.woken.wait()

    def overrun(self):
        """Pass the deadline, and go on while the twin is still willing to wait."""
        self._recovers = True
        self.hang()

    def ends_within(self, call, seconds):
        if call is self._missed and self._recovers:
            self.stuck = False
            self.woken.set()
        while not call._wake.wait(0.001):
            if self.stuck and seconds is not None:
                self._missed = call
                return False
        return call.ended
