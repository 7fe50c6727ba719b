# Soft thresholding, each subband's threshold chosen by SURE (Donoho and Johnstone 1995).
transform: dwt
wavelet: sym8
levels: 4
shrinkage: soft
threshold: sure
