"""SAR products as their providers deliver them, and the scales and matrices of backscatter."""
