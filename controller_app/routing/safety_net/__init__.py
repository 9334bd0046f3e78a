"""Last-resort forwarding by destination, for packets whose paths are all broken.

It needs only the standard library, since the controller starts a process for each new net.
"""
