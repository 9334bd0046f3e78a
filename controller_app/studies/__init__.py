"""The papers' experiments, run on the product's own code."""
