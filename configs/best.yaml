# The highest quality on photos and microscopy, for a longer wait: a larger network corrects the result.
transform: dct
shrinkage: {name: cascade, model: auto, refiner: full}
