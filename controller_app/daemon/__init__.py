"""The running process: its loop, leadership, connected switches, installer and planner.

The loop, the installer, the API and each switch's connection run in green threads. etcd has a
thread of its own, which is a real one under plain `fatewise run`. A launcher or `--app`
monkey-patches the process, and then it is green too. SQLite's checkpoints always have a real one.
"""

import controller_app.openflow  # noqa: F401  It prepares for eventlet's import.
