# Shrinkage by the energy of 3×3 neighbours (Chen, Bui and Krzyzak 2005, as Zhou and Cheng 2008 run it).
transform: dwt
wavelet: sym8
levels: 4
shrinkage: {name: neighshrink, window: 3}
threshold: {name: universal, scale: 0.70711}  # √(2 ln side), not √(2 ln pixels)
