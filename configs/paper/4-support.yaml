# Shepp-Logan under a known source whose support shrinks.
grid: {size: 200, width: 10.0}
acquisition:
  angles: {count: 12}
admissible: [0, 0.2, 0.3, 0.4, 1]
noise: {model: gaussian, level: 0.05}
simulate: {phantom: shepp-logan, grid_size: 340}
# The paper's alpha: 0.1 and lambda: 0.05 are far too weak for data of this size.
reconstruct: {method: admm, known_source: simulated, alpha: auto, lambda: auto, t: 0.075, beta: 0.1, xi: 50}
sweep:
  simulate.source_scale: [1, 0.75, 0.5, 0.3]
evaluate:
  require:
    multibang_fraction: {min: 0.9}
