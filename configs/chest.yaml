# Counts from a synthetic chest, whose outline is found from the data.
grid: {size: 128, width: 45}        # cm
acquisition:
  angles: {count: 60, jitter: 0}
  bins: 128
admissible: [0, 0.04, 0.15]         # air, lung and soft tissue for Tc-99m, per cm
noise: {model: poisson, counts: 5e5}
simulate: {phantom: chest}
reconstruct: {support: body}
evaluate:
  require:
    object_accuracy: {min: 0.88}
    source_error: {max: 0.25}
