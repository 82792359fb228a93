"""Sum-of-squares programs: stating them, solving them, and making the answer exact."""
