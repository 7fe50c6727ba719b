"""Finding files, running them on workers, knowing what is up to date."""
