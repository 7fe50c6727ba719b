"""What is known of SAR products as their providers deliver them."""
