"""`mip`: exact models, which prove small scenarios optimal."""
