"""Arrays in memory, labelled or lazy, as the library takes and returns them."""
