"""Finding an optimum, and telling what kind it is. docs/search.md is the guide to this package."""
