"""What `derive` and `calibrate` share: the response to a trip, and the search for its values."""
