# The best classical setting, for when time counts more than the last decibel.
transform: swt
wavelet: haar
levels: 4
shrinkage: {name: neighshrink, window: 3}
threshold: 3.6
on_speckle:
  threshold: 4.0
