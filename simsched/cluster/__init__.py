"""Sweeps, searches and batches on a Dask cluster. Importing a module here does not import Dask."""
