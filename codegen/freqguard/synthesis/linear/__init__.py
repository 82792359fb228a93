"""Guards for stable linear systems, where an oracle can aim one convex program."""
