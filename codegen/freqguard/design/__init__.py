"""What a case asks of the guards and the supervisor. Imports no solver, so `verify` can use it."""
