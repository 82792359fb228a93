"""The search for a run in which a supervisor fails."""
