"""The `fatewise` command."""
