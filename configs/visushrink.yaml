# Soft thresholding at the universal threshold (Donoho and Johnstone 1994): smooth, and blurred.
transform: dwt
wavelet: sym8
levels: 4
shrinkage: soft
threshold: universal
