"""The running process: its loop, leadership, connected switches, installer and planner."""

import controller_app.openflow  # noqa: F401  It prepares for eventlet's import.
