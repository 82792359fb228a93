"""From files of any supported format to tables that are read a chunk at a time."""
