"""How each link is doing, and has done."""
