# Three attenuation values from 12 noisy views: the demo.
grid: {size: 200, width: 4.0}       # pixels per side, and side length
acquisition:
  angles: {count: 12}               # over 360 degrees, slightly irregular
admissible: [0, 0.5, 1]             # the values that the attenuation can take
noise: {model: gaussian, level: 0.05, seed: 0}
simulate:
  phantom: three-region             # a shipped name, or a shapes file of your own
evaluate:
  require:                          # a miss gives exit status 1
    object_accuracy: {min: 0.9}
    source_error: {max: 0.08}
