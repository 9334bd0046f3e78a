"""A user's own Mininet, with nothing of the lab in it, against a controller that outlives it."""

from contextlib import contextmanager
from functools import partial

from mininet.net import Mininet
from mininet.node import OVSSwitch, RemoteController

from mininet_topos.emulation import ovs


@contextmanager
def own_mininet(topo, **options):
    """It ends as `exit` ends it: the links first, and then the switches."""
    Mininet.inited = True  # or it would change the whole machine's sysctls
    datapath = "kernel" if ovs.has_kernel_datapath() else "user"
    net = Mininet(
        topo,
        switch=partial(OVSSwitch, datapath=datapath, batch=True),
        controller=partial(RemoteController, ip="127.0.0.1", port=6653),
        **options,
    )
    try:
        net.start()
        yield net
    finally:
        net.stop()
