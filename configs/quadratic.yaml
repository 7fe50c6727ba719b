# The quadratic filter at the universal threshold (Bacchelli and Papi 2004).
transform: dwt
wavelet: db4
levels: 5
boundary: interval
shrinkage: quadratic
threshold: universal
