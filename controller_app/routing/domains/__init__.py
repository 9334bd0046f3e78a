"""Routes between domains."""
