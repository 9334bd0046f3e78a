"""Fatewise: an OpenFlow controller that keeps traffic flowing when links fail together."""
