# Gentle speckle reduction by sigmoid shrinkage (Atto, Pastor and Mercier 2011, section 5.2).
transform: swt
wavelet: bior1.3
levels: 4
shrinkage: {name: ssbs, theta: pi/8, t: 0}
threshold: {name: level-detection, mu: 2.35}
keep_targets: false
