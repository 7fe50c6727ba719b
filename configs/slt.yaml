# Learned shrinkage tables on the sliding DCT (Hel-Or and Shaked 2006)
# A model names its own transform. `wavedenoise train --rule table` fits one to your images.
shrinkage: {name: table, model: slt}
