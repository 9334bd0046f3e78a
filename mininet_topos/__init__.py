"""The lab: emulated networks, injected failures, measured traffic, drills and the demo.

The names in `__all__` are the Python API. Every module below this one is internal.
"""

from mininet_topos.library.api import Lab

__all__ = ["Lab"]
