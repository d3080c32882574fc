"""Judge an address from its text alone. The protocol has no authentication, so it must stay on this machine."""

import ipaddress
import re

from scenarios.errors import bad_input

LOOPBACK = "127.0.0.1"


def loopback(address: object) -> tuple[str, int]:
    """Return the numeric host and the port of "HOST:PORT". No name is ever looked up."""
    match = re.fullmatch(r"(?:\[(.+)\]|([^:]+)):([0-9]{1,5})", address.strip()) if isinstance(address, str) else None
    if not match or not 0 < int(match[3]) < 2**16:
        mend = f'Give a host and a port from 1 to 65535, such as "{LOOPBACK}:5678".'
        raise bad_input("", "connect", f"{address!r} is not an address", mend)
    host = match[1] or match[2]
    try:
        number = ipaddress.ip_address(LOOPBACK if host.lower() == "localhost" else host)
    except ValueError:
        number = None
    if number is None or not number.is_loopback:
        mend = f"The protocol has no authentication: run the controller on this machine, and give {LOOPBACK}:PORT."
        raise bad_input("", "connect", f"{host!r} is not a loopback address", mend)
    return str(number), int(match[3])
