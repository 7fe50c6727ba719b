"""Plans for SAR, whose noise multiplies the picture."""
