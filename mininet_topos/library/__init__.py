"""The lab for a user's own Python code."""
