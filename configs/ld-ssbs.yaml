# Sigmoid shrinkage with a threshold that is lower at each coarser level (Atto, Pastor and Mercier 2008).
transform: swt
wavelet: haar
levels: 4
shrinkage: {name: ssbs, theta: pi/6, t: 0}
threshold: {name: universal, level_decay: true}
