"""From recordings to a case: its offset and meter, and its grid from trips."""
