"""The earlier bits that cause interference, and the average over them."""
