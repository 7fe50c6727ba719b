# For speed: NeighShrink on the stationary Haar transform, with fixed thresholds.
transform: swt
wavelet: haar
levels: 4
shrinkage: {name: neighshrink, window: 5}
threshold: {name: fixed, sigmas: 6.75, level_decay: 1.07}
on_speckle:
  levels: 5
  shrinkage: {window: 7}
  threshold: {sigmas: 10.2, level_decay: 1.05}
