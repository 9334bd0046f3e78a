"""Mininet tries a remote controller's port with telnet, and hangs if that prints the byte 1."""

from mininet.node import RemoteController


class LateTelnet(RemoteController):
    """As on a busy machine, telnet hangs up only once it has printed the start of our hello."""

    def cmd(self, command):
        if "telnet" not in command:
            return super().cmd(command)
        self.sendCmd(command.replace("echo A", "head -n1"))
        printed = ""
        while "\0" not in printed:
            assert self.waitReadable(30_000), "no hello came"
            printed += self.read()
        self.write("A\n")
        while "\x7f" not in printed:  # the shell's prompt
            printed += self.read()
        self.waiting = False
        assert "\x01" not in printed
        return printed


def test_mininet_s_check_of_the_port_never_sees_the_byte_that_hangs_it(alone):
    controller = LateTelnet("c0", port=6653)
    try:
        assert controller.isListening("127.0.0.1", 6653)
    finally:
        controller.terminate()
    assert not alone.controller.get("status")["problems"]
