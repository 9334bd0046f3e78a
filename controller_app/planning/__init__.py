"""The offline planner: what the planning commands and the Python API do."""
