# A solid with holes, with a map of where the result is uncertain.
grid: {size: 200, width: 4.0}
acquisition:
  angles: {count: 12}
admissible: [0, 1]
simulate: {phantom: binary}
reconstruct:
  uncertainty: true                 # repeats the run on resampled data
evaluate:
  require:
    object_accuracy: {min: 0.93}
    source_error: {max: 0.06}
