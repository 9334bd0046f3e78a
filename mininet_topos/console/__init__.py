"""The lab's prompt, its actions, and scripts of them."""
