# A synthetic shell at 30 views; `spectjoint paper --walnut IMAGE` takes a real one.
grid: {size: 200, width: 4.0}
acquisition:
  angles: {count: 30}
admissible: [0, 1]
noise: {model: gaussian, level: 0.05}
simulate: {phantom: walnut, grid_size: 340}
# The paper's alpha: 0.2 leaves a fifth of the pixels between values.
reconstruct: {method: admm, alpha: 0.6, lambda: 0.1, eta: 0.15, t: 0.05, beta: 0.2, xi: 50}
evaluate:
  require:
    object_accuracy: {min: 0.7}
