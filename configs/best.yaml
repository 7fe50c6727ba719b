# The highest quality, for a longer wait: two runs of the dense cascade, and a network that corrects them.
transform: dct
shrinkage: {name: cascade, model: dense, grids: 2, refiner: full}
