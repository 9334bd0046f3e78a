"""The controller's state, and what each event does to it. Time comes in as an argument."""
