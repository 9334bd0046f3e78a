"""From routes to flows and groups, as plain values."""
