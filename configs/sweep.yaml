# Accuracy against the number of views, over three noise draws: for `spectjoint sweep`.
grid: {size: 100, width: 4.0}
acquisition:
  angles: {count: 12}
admissible: [0, 1]
simulate: {phantom: binary}
sweep:
  acquisition.angles.count: [12, 20, 32]
  noise.seed: {from: 0, to: 2, count: 3}    # add `scale: log` for a logarithmic range
evaluate:
  require:
    object_accuracy: {min: 0.85}
