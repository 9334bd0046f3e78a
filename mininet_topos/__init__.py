"""The lab: emulated networks, injected failures, measured traffic, and the demo. Internal."""
