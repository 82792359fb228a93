"""One self-contained HTML page about a folder written by `generate` or `prove`."""
