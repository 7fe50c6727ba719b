"""Read and write bytes: local files, members of zips, and remote files."""
