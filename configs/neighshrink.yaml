# Shrinkage by the energy of 3×3 neighbours (Chen, Bui and Krzyzak 2005, with the settings of Zhou and Cheng 2008).
transform: dwt
wavelet: sym8
levels: 4
shrinkage: {name: neighshrink, window: 3}
threshold: {name: universal, scale: 0.70711}  # 1/√2: the paper takes N as the side of the picture, not its area
