# The multi-bang fraction against the outer iteration.
grid: {size: 200, width: 4.0}
acquisition:
  angles: {count: 12}
admissible: [0, 0.5, 1]
noise: {model: gaussian, level: 0.05}
simulate: {phantom: three-region, grid_size: 340}
# The paper's alpha: 0.1 and lambda: 0.05 leave a quarter of the pixels between values.
reconstruct: {method: admm, alpha: auto, lambda: auto, eta: 0.15, beta: 0.1, xi: 50}
evaluate:
  require:
    multibang_fraction: {min: 0.95}
