"""Traffic engineering: the path sets in force, replanning, splits and tags."""
