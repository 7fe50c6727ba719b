# Learned shrinkage tables on the sliding DCT (Hel-Or and Shaked 2006).
# The model sets the transform. `wavedenoise train --rule table` fits a model to your images.
shrinkage: {name: table, model: slt}
