"""The cascade: learned multivariate shrinkage of local DCT coefficients."""
