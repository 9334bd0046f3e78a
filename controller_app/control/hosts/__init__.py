"""The hosts: where each one is, its addresses, and when it has gone."""
