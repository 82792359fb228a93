"""Whether a folder is what it says it is. Nothing here imports a solver."""
