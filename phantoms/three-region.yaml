# A body with a dense bracket, a dense oval and a hole, for admissible: [0, 0.5, 1].
# Drawn for a grid width of about 4.
attenuation:
  - {shape: ellipse, value: 0.5, radii: [0.72, 0.64], angle: 15}
  - shape: polygon
    value: 1
    points: [[-0.48, -0.3], [-0.14, -0.3], [-0.14, -0.13], [-0.3, -0.13], [-0.3, 0.14],
             [-0.14, 0.14], [-0.14, 0.31], [-0.48, 0.31]]
  - {shape: ellipse, value: 1, centre: [0.3, 0.22], radii: [0.23, 0.15], angle: -35}
  - {shape: ellipse, value: 0, centre: [0.22, -0.26], radii: [0.17, 0.15]}
source:
  - {shape: bump, value: 5, radii: [0.97, 0.97], flat: 0.75}
  - {shape: bump, value: 2.5, centre: [-0.1, 0.3], radii: [0.45, 0.4]}
  - {shape: bump, value: 1.5, centre: [0.3, -0.1], radii: [0.4, 0.45]}
