"""Write outputs that can be restored, and restore them."""
