"""The training loop, its optimiser and its supply of batches."""
