"""Reads and writes image files. `registry` lists the formats, and `reading` opens any of them."""
