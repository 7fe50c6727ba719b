# Sigmoid shrinkage with detection thresholds, shaped by the noise level (Atto, Pastor and Mercier 2011).
transform: swt
wavelet: bior1.3
levels: 4
shrinkage: {name: ssbs, theta: auto, t: auto}
threshold: {name: level-detection, mu: 2.35}
