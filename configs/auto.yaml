# The default: learned multivariate shrinkage, for any noise, with nothing to tune.
transform: dct
shrinkage: {name: cascade, model: auto}
