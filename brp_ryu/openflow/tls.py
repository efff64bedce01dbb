"""TLS to the switches.

Ryu 4.34 discards its certificate after the first connection, so a second switch cannot connect.
This listener takes the place of the runtime's own, and keeps its command line.
"""

import logging
import ssl
from collections.abc import Callable
from typing import Any

from brp_ryu.openflow.runtime import controller, hub

LOG = logging.getLogger("brp")
HANDSHAKE_SECONDS = 10


def install() -> None:
    """Call it before the runtime starts to listen."""
    controller.StreamServer = _stream_server


def _stream_server(address: Any, serve: Callable[[Any, Any], None], **tls: Any) -> Any:
    if not tls:
        return hub.StreamServer(address, serve)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tls["certfile"], tls["keyfile"])
    if "ca_certs" in tls:
        context.load_verify_locations(tls["ca_certs"])
        context.verify_mode = ssl.CERT_REQUIRED

    def shake_hands(connection: Any, peer: Any) -> None:
        connection.settimeout(HANDSHAKE_SECONDS)
        try:
            secured = context.wrap_socket(connection, server_side=True)
        except OSError as error:
            LOG.warning("TLS with %s failed: %s", peer[0], error)
            connection.close()
        else:
            serve(secured, peer)

    return hub.StreamServer(address, shake_hands)
