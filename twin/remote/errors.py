"""How a remote controller fails."""

import reprlib

_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = 80


class RemoteError(RuntimeError):
    """One call failed. The next may succeed."""


class LateError(RemoteError):
    """The reply did not come in time."""


class LostError(RemoteError):
    """The other side is gone, or has broken the protocol so that nothing more from it can be trusted."""


class HungUpError(LostError):
    """The other side closed the connection, most likely because it is dying."""


def excerpt(received: object) -> str:
    """Quote what the other side sent, which may be of any size."""
    return _SHORT.repr(received)
