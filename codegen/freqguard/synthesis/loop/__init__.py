"""The search for a closed loop's certificate. A poor answer fails the checker, so it does no harm."""
