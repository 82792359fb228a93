"""The sections of the page about a case."""
