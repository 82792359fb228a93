"""From a polynomial safety problem to its certificate. Knows nothing of turbines or C."""
