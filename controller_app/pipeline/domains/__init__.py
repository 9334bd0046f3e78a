"""The rules for traffic to, from and through other domains."""
