"""From a method and a picture to a plan, and from a plan to denoised tiles."""
