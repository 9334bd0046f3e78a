"""What is wrong in the switches although they have our rules. It only reports."""
