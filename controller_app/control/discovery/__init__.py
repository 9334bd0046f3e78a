"""What is in the network: links, bridges, the probes that find them, and their names."""
