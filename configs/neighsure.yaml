# NeighShrink, each subband's threshold and window chosen by SURE (Zhou and Cheng 2008).
transform: dwt
wavelet: sym8
levels: 4
shrinkage: {name: neighshrink, window: auto}
threshold: sure
