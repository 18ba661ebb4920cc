# TV alone at 80 views, to set against 1-binary.
grid: {size: 200, width: 4.0}
acquisition:
  angles: {count: 80}
admissible: [0, 1]
noise: {model: gaussian, level: 0.05}
simulate: {phantom: binary, grid_size: 340}
reconstruct: {method: admm, alpha: 0, lambda: 0.1, eta: 0.1, t: 10, beta: 0.1, xi: 50}
evaluate:
  require:
    multibang_fraction: {max: 0.95}
