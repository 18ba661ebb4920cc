# Fine structure from 30 views: a synthetic shell, or an image of your own.
grid: {size: 200, width: 4.0}
acquisition:
  angles: {count: 30}
admissible: [0, 1]
simulate:
  phantom: walnut
  # phantom: {attenuation: my-image.png, threshold: 0.22, fill: 0.8}
evaluate:
  require:
    object_accuracy: {min: 0.75}
    source_error: {max: 0.06}
