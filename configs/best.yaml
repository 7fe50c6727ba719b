# The highest quality on photos and microscopy, for a longer wait: `auto`, then a network that corrects it.
transform: dct
shrinkage: {name: cascade, model: auto, refiner: auto}
