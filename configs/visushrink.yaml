# Soft thresholding at the universal threshold (Donoho and Johnstone 1994): the result is smooth but blurred.
transform: dwt
wavelet: sym8
levels: 4
shrinkage: soft
threshold: universal
