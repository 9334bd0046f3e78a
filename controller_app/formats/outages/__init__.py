"""Outage logs, and the history's JSON."""
