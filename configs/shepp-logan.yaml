# Five attenuation values under a known source.
grid: {size: 200, width: 10.0}
acquisition:
  angles: {count: 12}
admissible: [0, 0.2, 0.3, 0.4, 1]
simulate: {phantom: shepp-logan}
reconstruct:
  known_source: simulated           # or a file; only the attenuation is solved for
evaluate:
  require:
    object_accuracy: {min: 0.8}
