"""The whole daemon under seeded timing and faults. `tests.benchmarks.races` runs any seeds."""
