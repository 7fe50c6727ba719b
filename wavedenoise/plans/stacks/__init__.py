"""Plans for planes that are filtered together: dates, frames, slices and bands."""
