"""A controller that serves one domain among others (Li, Ruepp, Dittmann and Manolova)."""
