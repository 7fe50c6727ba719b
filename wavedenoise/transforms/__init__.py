"""Analysis and synthesis, on arrays."""
