"""From path sets to flows and groups, as plain values."""
