"""The running process: its loop, leadership, connected switches, installer and planner."""
