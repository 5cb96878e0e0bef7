"""Which network the node may use."""

import contextlib
import os
import socket
from pathlib import Path
from xml.sax.saxutils import quoteattr

from ..core.errors import require

_MOST_DOMAIN = 232
_LOOPBACK = """
<General>
  <Interfaces><NetworkInterface address="127.0.0.1"/></Interfaces><AllowMulticast>false</AllowMulticast>
  <MaxMessageSize>64000B</MaxMessageSize><FragmentSize>62000B</FragmentSize>
</General>
<Discovery>
  <ParticipantIndex>auto</ParticipantIndex><MaxAutoParticipantIndex>60</MaxAutoParticipantIndex>
  <Peers><Peer address="127.0.0.1"/></Peers>
</Discovery>"""
# A scan is megabytes, and a best-effort one is lost whole if one of its packets finds the buffer full.
_BUFFERS = '<Internal><SocketReceiveBufferSize max="32MB"/></Internal>'


def domain_id(given: int | None) -> int:
    text = str(given) if given is not None else os.environ.get("ROS_DOMAIN_ID", "").strip() or "0"
    source = "ROS_DOMAIN_ID" if given is None else "--domain"
    require(text.isdecimal() and int(text) <= _MOST_DOMAIN, f"{source} must be from 0 to {_MOST_DOMAIN}, not {text!r}.")
    return int(text)


def cyclone_config(interface: str | None) -> str:
    """Cyclone DDS reads this in place of CYCLONEDDS_URI, so no setting of the machine can widen it."""
    network = _LOOPBACK
    if interface is not None:
        names = [name for _, name in socket.if_nameindex()]
        require(interface in names, f"there is no network interface {interface!r}. Choose from {', '.join(names)}.")
        network = f"<General><Interfaces><NetworkInterface name={quoteattr(interface)}/></Interfaces></General>"
    return f'<CycloneDDS><Domain id="any">{network}{_BUFFERS}</Domain></CycloneDDS>'


def open_sockets() -> set[int]:
    """This process's sockets, on Linux."""
    return {int(path.name) for path in Path("/proc/self/fd").glob("*") if path.is_socket()}


def bind_to_loopback(descriptors: set[int]) -> None:
    """Cyclone DDS sends on the chosen interface only, but listens on all of them."""
    for descriptor in descriptors:
        # Linux before 5.7 lets only root do this.
        with socket.socket(fileno=os.dup(descriptor)) as each, contextlib.suppress(PermissionError):
            if each.family == socket.AF_INET and each.type == socket.SOCK_DGRAM:
                each.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"lo")
