"""Switches, links and hosts, and the files that describe them."""
