"""The search for a closed loop's certificate. A poor answer only fails the checker."""
