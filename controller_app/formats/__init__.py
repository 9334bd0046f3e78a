"""Users' files: reading them, and saying where one is wrong."""
