"""Another controller: it makes each switch a plain learning bridge, and listens on the old port."""

import socket
import socketserver
import struct

HELLO, ECHO_REQUEST, ECHO_REPLY, FLOW_MOD = 0, 2, 3, 14
NORMAL, ANY = 0xFFFFFFFA, 0xFFFFFFFF


def message(kind, body=b"", xid=0):
    return struct.pack("!BBHI", 4, kind, 8 + len(body), xid) + body


class Switch(socketserver.StreamRequestHandler):
    def handle(self):
        rule = struct.pack("!QQBBHHHIIIH2x", 0, 0, 0, 0, 0, 0, 1, ANY, ANY, ANY, 0)
        all_frames = struct.pack("!HH4x", 1, 4)
        as_a_bridge = struct.pack("!HH4xHHIH6x", 4, 24, 0, 16, NORMAL, 0)
        self.wfile.write(message(HELLO) + message(FLOW_MOD, rule + all_frames + as_a_bridge))
        while header := self.rfile.read(8):
            _, kind, length, xid = struct.unpack("!BBHI", header)
            body = self.rfile.read(length - 8)
            if kind == ECHO_REQUEST:
                self.wfile.write(message(ECHO_REPLY, body, xid))


class Server(socketserver.ThreadingTCPServer):
    allow_reuse_address, request_queue_size = True, socket.SOMAXCONN


if __name__ == "__main__":
    Server(("127.0.0.1", 6633), Switch).serve_forever()
