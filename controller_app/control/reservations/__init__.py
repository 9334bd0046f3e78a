"""Bandwidth that is held for two hosts."""
