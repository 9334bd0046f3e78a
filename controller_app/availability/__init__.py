"""What links did in the past, and what that says about their future."""
