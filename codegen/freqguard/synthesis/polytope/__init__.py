"""Polytope guards for linear modes, found by linear programming."""
