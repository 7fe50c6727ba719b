"""One module a file format. Each has `read(file, path) -> Contents`, `HOLDS` and an `Encoder`."""
