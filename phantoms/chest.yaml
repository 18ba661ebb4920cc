# A synthetic chest with a hot heart wall and a lesion, for admissible: [0, 0.04, 0.15] per cm.
# Drawn for a grid width of about 45 cm.
attenuation:
  - {shape: ellipse, value: 0.15, radii: [0.76, 0.52], ripples: [[4, -0.04, 0]]}
  - {shape: ellipse, value: 0.04, centre: [-0.35, 0], radii: [0.21, 0.33], angle: -10}
  - {shape: ellipse, value: 0.04, centre: [0.37, -0.03], radii: [0.19, 0.31], angle: 12}
  - {shape: ellipse, value: 0.15, centre: [0.13, 0.14], radii: [0.19, 0.15], angle: 40}
source:
  - {shape: ellipse, value: 1, radii: [0.76, 0.52], ripples: [[4, -0.04, 0]]}
  - {shape: ellipse, value: 0.4, centre: [-0.35, 0], radii: [0.21, 0.33], angle: -10}
  - {shape: ellipse, value: 0.4, centre: [0.37, -0.03], radii: [0.19, 0.31], angle: 12}
  - {shape: ellipse, value: 5, centre: [0.13, 0.14], radii: [0.19, 0.15], angle: 40}
  - {shape: ellipse, value: 1, centre: [0.13, 0.14], radii: [0.12, 0.08], angle: 40}
  - {shape: bump, value: 4, centre: [-0.38, -0.12], radii: [0.07, 0.07], flat: 0.3}
