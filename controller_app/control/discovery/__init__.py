"""What is in the network: links, hosts, their addresses and their names."""
