"""Switches, links and hosts, as values."""
