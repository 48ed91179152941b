"""Example batches."""
