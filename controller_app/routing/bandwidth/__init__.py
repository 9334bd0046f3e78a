"""Reserved bandwidth: what is booked on each link, and where more fits."""
