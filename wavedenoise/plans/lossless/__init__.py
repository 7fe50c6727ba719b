"""Plans whose denoising can be undone."""
