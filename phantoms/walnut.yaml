# A synthetic shell and kernel, like a walnut's but from no scan, for admissible: [0, 1].
# Ripples are [lobes, depth, phase in degrees]. Drawn for a grid width of about 4.
attenuation:
  - {shape: ellipse, value: 1, radii: [0.7, 0.62],
     ripples: [[2, 0.03, 0], [7, 0.02, 40], [11, 0.018, 200], [19, 0.012, 90]]}
  - {shape: ellipse, value: 0, radii: [0.62, 0.54],
     ripples: [[2, 0.03, 0], [6, 0.025, 110], [13, 0.02, 10]]}
  - {shape: ellipse, value: 1, centre: [-0.26, 0.01], radii: [0.19, 0.36], angle: -6,
     ripples: [[4, 0.16, 180], [6, 0.14, 30], [9, 0.1, 250]]}
  - {shape: ellipse, value: 1, centre: [0.27, -0.02], radii: [0.2, 0.34], angle: 8,
     ripples: [[4, 0.18, 160], [7, 0.13, 300], [10, 0.09, 70]]}
  - {shape: polygon, value: 1, points: [[0.01, 0.56], [0.05, 0.56], [0, -0.56], [-0.04, -0.56]]}
  - {shape: ellipse, value: 0, centre: [-0.25, 0.05], radii: [0.04, 0.13], angle: 15}
  - {shape: ellipse, value: 0, centre: [0.28, -0.08], radii: [0.05, 0.1], angle: -25}
source:
  - {shape: bump, value: 5, radii: [1, 1], flat: 0.8}
  - {shape: bump, value: 2, centre: [0.3, -0.25], radii: [0.45, 0.45]}
  - {shape: bump, value: 2.5, centre: [-0.25, 0.3], radii: [0.4, 0.35]}
