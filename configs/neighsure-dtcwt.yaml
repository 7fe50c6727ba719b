# NeighSURE on the dual-tree complex wavelet transform (Zhou and Cheng 2008): good on texture.
transform: dtcwt
levels: 6
shrinkage: {name: neighshrink, window: auto}
threshold: sure
