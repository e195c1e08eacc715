import socket
import threading
import time
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
from distributed import Security
from tornado.iostream import SSLIOStream

from breathtalk.flows.runtime.tls import isolate_tls_errors


def connected(listener, keys, stack):
    """A client's and a server's end of one TLS connection."""
    accepted = []

    def accept():
        context = keys.get_listen_args("scheduler")["ssl_context"]
        accepted.append(context.wrap_socket(listener.accept()[0], server_side=True))

    thread = threading.Thread(target=accept)
    thread.start()
    context = keys.get_connection_args("client")["ssl_context"]
    client = context.wrap_socket(socket.create_connection(listener.getsockname()))
    thread.join()
    return stack.enter_context(client), stack.enter_context(accepted[0])


def test_a_write_to_a_dead_peer_leaves_other_connections_whole():
    isolate_tls_errors()
    keys = Security.temporary()
    with socket.create_server(("127.0.0.1", 0)) as listener, ExitStack() as stack:
        (dying, to_dead), (_, healthy) = connected(listener, keys, stack), connected(listener, keys, stack)
        healthy.setblocking(False)
        dying.close()
        with pytest.raises(OSError):
            for _ in range(100):
                SSLIOStream.write_to_fd(SimpleNamespace(socket=to_dead), memoryview(b"x"))
                time.sleep(0.01)
        stream = SimpleNamespace(socket=healthy, _ssl_accepting=False)
        assert SSLIOStream.read_from_fd(stream, bytearray(1)) is None  # nothing yet
