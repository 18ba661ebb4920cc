# Written for format version 1, with its result beside it. Never regenerate or edit either.
format_version: 1
grid: {size: 24, width: 4.0}
acquisition:
  angles: {count: 12, arc: 360, start: 0, jitter: 0.1}
admissible: [0, 0.5, 1]
noise: {model: gaussian, level: 0.02, seed: 0}
simulate: {phantom: three-region, grid_size: 40}
reconstruct: {method: fast, alpha: auto, lambda: auto, eta: auto, tolerance: 1e-3}
evaluate:
  require:
    multibang_fraction: {min: 0.9}
