"""Barriers for any polynomial system: scaling, falsification, search and growth."""
