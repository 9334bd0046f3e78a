"""Failover drills: each part fails in turn under traffic that crosses it, or all at random."""
