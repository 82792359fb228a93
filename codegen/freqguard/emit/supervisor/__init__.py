"""The supervisor: one description, templates/supervisor/logic.py.in, rendered to C and Python."""
