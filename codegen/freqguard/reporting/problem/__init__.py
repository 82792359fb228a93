"""The sections of the page about a polynomial problem."""
