# Denoising that `wavedenoise restore` undoes bit for bit (Atto, Pastor and Mercier 2011).
lossless: true
transform: dwt
wavelet: sym4                                # Any orthonormal wavelet will do
levels: 4
shrinkage: {name: ssbs, theta: pi/8, t: 0}   # t must be 0, and theta at most pi/5
threshold: {name: level-detection, mu: 2.35}
keep_targets: false
