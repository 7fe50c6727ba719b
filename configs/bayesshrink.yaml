# Soft thresholding, each subband's threshold from its variance (Chang, Yu and Vetterli 2000).
transform: dwt
wavelet: sym8
levels: 4
shrinkage: soft
threshold: bayes
