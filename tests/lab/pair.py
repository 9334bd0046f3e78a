"""Two controllers and a real etcd, on the lab's own loopback."""

import socket
import threading
from contextlib import suppress

from controller_app.errors import FatewiseError
from mininet_topos.emulation.controller import ControllerProcess
from mininet_topos.emulation.waiting import wait_for


class Line:
    """A way to etcd that can be cut."""

    def __init__(self):
        self.whole = True
        self._server = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._server.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        while True:
            with suppress(OSError):
                ends = self._server.accept()[0], socket.create_connection(("127.0.0.1", 2379))
                for way in (ends, ends[::-1]):
                    threading.Thread(target=self._copy, args=way, daemon=True).start()

    def _copy(self, source, sink):
        with suppress(OSError), source:
            while data := source.recv(65536):
                sink.sendall(data if self.whole else b"")
            sink.shutdown(socket.SHUT_RDWR)


def role(controller):
    with suppress(FatewiseError):
        return controller.get("status")["role"]


def start_pair(lab, first, second):
    """The lab's controller leads, with the `first` arguments. Returns the standby."""
    (folder := lab.folder / "standby").mkdir()
    common = lab.controller.arguments
    standby = ControllerProcess(folder, [*common, *second], number=1)
    lab.controller.arguments = [*common, *first]
    lab.controller.start()
    wait_for(lambda: role(lab.controller) == "leader", "a leader")
    standby.start()
    standby.wait_until_started()
    lab.connect(["tcp:127.0.0.1:6653", "tcp:127.0.0.1:6654"])
    lab.start_controller()
    wait_until_following(lab, standby)
    return standby


def wait_until_following(lab, controller):
    wanted = {"role": "standby", "switches": len(lab.bridges), "hosts": len(lab.net.hosts)}
    wait_for(lambda: role(controller), "the standby to start")
    wait_for(lambda: wanted.items() <= controller.get("status").items(), "the standby to follow")
