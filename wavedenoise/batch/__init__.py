"""Many files: finding them, naming their outputs, and running them."""
