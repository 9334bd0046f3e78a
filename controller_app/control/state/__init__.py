"""The values that a controller is given, keeps and reports."""
