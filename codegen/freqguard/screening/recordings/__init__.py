"""From a table of frequency readings to its events and an account of its faults."""
