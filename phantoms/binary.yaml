# A solid with three holes, for admissible: [0, 1]. Drawn for a grid width of about 4.
# Coordinates run from -1 to 1 across the grid. Later shapes paint over earlier ones; bumps add.
attenuation:
  - {shape: ellipse, value: 1, centre: [0.02, -0.02], radii: [0.68, 0.56], angle: -25}
  - {shape: ellipse, value: 0, centre: [0.27, -0.12], radii: [0.17, 0.24], angle: -20}
  - {shape: polygon, value: 0, points: [[-0.42, 0.02], [-0.08, 0.06], [-0.27, 0.36]]}
  - {shape: ellipse, value: 0, centre: [-0.15, -0.27], radii: [0.14, 0.1]}
source:
  - {shape: bump, value: 5, radii: [0.97, 0.97], flat: 0.72}
  - {shape: bump, value: 2.5, centre: [-0.28, -0.18], radii: [0.42, 0.36]}
  - {shape: bump, value: 1.8, centre: [0.25, 0.33], radii: [0.38, 0.38]}
