"""The wire: Ryu or os-ken, eventlet, and the OpenFlow messages."""
