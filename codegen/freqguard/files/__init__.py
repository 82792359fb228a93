"""Reading and writing files safely, and finding the ones shipped with the package."""
