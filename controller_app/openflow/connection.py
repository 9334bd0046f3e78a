"""A switch's socket, from TLS and the choice of version until the framework takes it over."""

import socket
import ssl
import struct
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing, suppress
from typing import Any, NamedTuple

from eventlet import Timeout
from eventlet.green.ssl import GreenSSLContext

from controller_app.address import Tls
from controller_app.errors import FatewiseError, InputError
from controller_app.openflow import framework
from controller_app.openflow.dialect import COOKIE_OWNER, COOKIE_OWNER_MASK
from controller_app.openflow.framework import PROTOCOLS, connections, hub

#: How long a switch has to say hello first, where our hello depends on what it offers.
HELLO_WAIT_S = 2.0

_HEADER = struct.Struct("!BBHI")
_BITMAP = struct.Struct("!HHI")
#: Its cookie, table, command and priority.
_FLOW_MOD = struct.Struct("!8xQ8xBB4xH")
#: After a smaller read than this the socket is empty, and the next read gives way by itself.
_TRICKLE_BYTES = 1024
_HELLO, _ERROR, _FEATURES_REPLY, _VERSION_BITMAP = 0, 1, 6, 1
_IS_FLOW_MOD, _ADD = 14, 0
#: Mininet tries our port with telnet, and hangs if that prints the byte 1, which a hello's list of
#: versions has. This id is telnet's IAC SB (RFC 854), after which it prints nothing that we send.
_HELLO_XID = 0xFFFA_0000


class Progress(NamedTuple):
    """What is called as the handshake goes on. The caller ends one that takes too long."""

    greeted: Callable[[], object] = lambda: None
    identified: Callable[[], object] = lambda: None


def tls_context(tls: Tls) -> Any:
    """With an authority, a switch needs a certificate from it."""
    context = GreenSSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.verify_mode = ssl.CERT_REQUIRED if tls.ca else ssl.CERT_NONE
    tls.load_into(context, "--tls")
    return context


def serve_switch(
    raw: Any, address: Any, tls: Any, refuse: Callable[[str], object], progress: Progress
) -> None:
    """Returns when the connection ends."""
    with closing(raw):
        try:
            raw.settimeout(connections.CONF.socket_timeout)
            inner = tls.wrap_socket(raw, server_side=True) if tls else raw
            connection = Connection(inner, progress.identified)
            with closing(connection):
                connection.greet(_spoken_versions())
                progress.greeted()
                with closing(connections.Datapath(connection, address)) as datapath:
                    datapath.serve()
        except ssl.SSLEOFError:
            pass  # as below
        except ssl.SSLError as error:
            refuse(f"TLS failed: {(error.reason or str(error)).lower().replace('_', ' ')}")
        except (OSError, EOFError):
            pass  # a port scan or a health check
        except FatewiseError as error:
            refuse(str(error))
        except Exception as error:  # the framework lets many kinds escape from a bad message
            refuse(f"it sent what cannot be read ({type(error).__name__})")


class Connection:
    """What the framework uses of a socket.

    The framework's hello lists no versions, so a switch with 1.3 and 1.4 would choose 1.4. The
    hellos are therefore exchanged here, and the framework is told only of the version agreed on.
    It also reads eight bytes at a time, and for as long as there is more. This reads ahead, and
    gives the other switches a turn.
    """

    def __init__(self, inner: Any, identified: Callable[[], object] = lambda: None) -> None:
        self._inner, self._identified = inner, identified
        #: Is shown each message first, and says whether it has taken it.
        self.divert: Callable[[bytes], bool] = lambda _: False
        #: The tables and priorities at which other apps have added flows.
        self.apps_flows: set[tuple[int, int]] = set()
        self._unread, self._message = bytearray(), b""
        self._greeted = self._busy = False
        self.setsockopt, self.settimeout, self.close = (
            inner.setsockopt,
            inner.settimeout,
            inner.close,
        )

    def greet(self, spoken: Sequence[int]) -> None:
        """Exchange hellos, and agree on the first version in `spoken` that the switch has.

        A switch takes the newest that it is told of. So if an older one comes first, we answer its
        hello. One that waits for ours is told of none that is newer than the first.
        """
        heard = b""
        if spoken[0] != max(spoken):
            with Timeout(HELLO_WAIT_S, False):
                heard = self._exactly(1)
        if not heard:
            spoken = [version for version in spoken if version <= spoken[0]]
            self._inner.sendall(_hello(spoken))
        newest, kind, length, _ = _HEADER.unpack(heard + self._exactly(_HEADER.size - len(heard)))
        if kind != _HELLO or newest > 31:
            raise InputError("it does not speak OpenFlow, or it uses TLS and --tls-ca is not set")
        offered = offered_versions(newest, self._exactly(max(0, length - _HEADER.size)))
        agreed = [version for version in spoken if version in offered][:1]
        if heard:
            self._inner.sendall(_hello(agreed or spoken))
        if not agreed:
            self._inner.sendall(_HEADER.pack(newest, _ERROR, 12, 0) + bytes(4))  # hello failed
            theirs, ours = " and ".join(names_of(offered)), " or ".join(names_of(spoken))
            raise InputError(f"it offers OpenFlow {theirs}, and needs {ours}")
        self._unread[:0] = _hello(agreed)

    def recv(self, size: int) -> bytes:
        while not self._message:
            if not (message := self._next_message()):
                return b""
            if message[1] == _FEATURES_REPLY:
                self._identified()
            self._message = b"" if self.divert(message) else message
        data, self._message = self._message[:size], self._message[size:]
        return data

    def sendall(self, data: bytes) -> None:
        if len(data) >= _FLOW_MOD.size and data[1] == _IS_FLOW_MOD:  # an app's come one by one
            cookie, table, command, priority = _FLOW_MOD.unpack_from(data)
            if command == _ADD and cookie & COOKIE_OWNER_MASK != COOKIE_OWNER:
                self.apps_flows.add((table, priority))
        if self._greeted:
            self._inner.sendall(data)
        self._greeted = True

    def shutdown(self, _: int) -> None:
        with suppress(OSError, ValueError):
            self._inner.shutdown(socket.SHUT_RDWR)

    def _next_message(self) -> bytes:
        """Empty once the connection has ended."""
        unread = self._unread
        while len(unread) < (length := max(_HEADER.size, int.from_bytes(unread[2:4], "big"))):
            if self._busy:
                hub.sleep(0)
            try:
                more = self._inner.recv(1 << 16)
            except ssl.SSLError as error:
                if "timed out" in str(error):
                    raise TimeoutError from None
                more = b""  # the framework would try again without end
            if not more:
                return b""
            unread += more
            self._busy = len(more) > _TRICKLE_BYTES
        message = bytes(unread[:length])
        del unread[:length]
        return message

    def _exactly(self, size: int) -> bytes:
        data = b""
        while len(data) < size:
            if not (more := self._inner.recv(size - len(data))):
                raise EOFError
            data += more
        return data


def _spoken_versions() -> list[int]:
    """Those that all apps speak, the best first.

    Beside an app that talks to switches, that is 1.3. Such apps are written for it, whatever they
    declare: under 1.5, ofctl_rest lists no flows.
    """
    shared = set(PROTOCOLS).intersection(framework.versions.ProtocolDesc().supported_ofp_version)
    observers = framework.app_manager.lookup_service_brick(framework.events.NAME).observers
    return sorted(shared, reverse=len(set().union(*observers.values())) == 1)


def offered_versions(newest: int, elements: bytes) -> set[int]:
    """Open vSwitch sends no list if it has every version up to its newest."""
    while len(elements) >= _BITMAP.size:
        kind, length, bits = _BITMAP.unpack_from(elements)
        if kind == _VERSION_BITMAP and bits >> 1:
            return {version for version in range(1, 32) if bits >> version & 1}
        elements = elements[max(8, (length + 7) // 8 * 8) :]
    return set(range(1, newest + 1))


def names_of(versions: Iterable[int]) -> list[str]:
    return [f"1.{version - 1}" for version in sorted(versions)]


def _hello(versions: Sequence[int]) -> bytes:
    bitmap = _BITMAP.pack(_VERSION_BITMAP, _BITMAP.size, sum(1 << version for version in versions))
    return _HEADER.pack(max(versions), _HELLO, _HEADER.size + _BITMAP.size, _HELLO_XID) + bitmap
