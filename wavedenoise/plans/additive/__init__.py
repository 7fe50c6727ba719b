"""Plans for photos and microscopy, whose noise adds to the picture."""
