# The default: a small trained network shrinks DCT coefficients. It suits any noise and needs no tuning.
transform: dct
shrinkage: {name: cascade, model: auto}
