"""The search behind `auto`: simulated annealing over order, speeds, shapes, buses and waiting."""
