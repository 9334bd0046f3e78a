"""The methods that choose a pair's working paths and its backup."""
