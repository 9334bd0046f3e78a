"""What a lab is made from."""
