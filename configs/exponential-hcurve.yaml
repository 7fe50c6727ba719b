# The exponential filter at the H-curve threshold, which needs no noise level (Bacchelli and Papi 2004).
transform: dwt
wavelet: db4
levels: 5
boundary: interval
shrinkage: {name: exponential, a: 2, h: 4}
threshold: hcurve
