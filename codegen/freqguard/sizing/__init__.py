"""Choosing support that holds a case."""
