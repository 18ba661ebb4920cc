# A head in the manner of Shepp and Logan, for admissible: [0, 0.2, 0.3, 0.4, 1].
# Drawn for a grid width of about 10.
attenuation:
  - {shape: ellipse, value: 1, radii: [0.68, 0.86]}                              # skull
  - {shape: ellipse, value: 0.2, centre: [0, -0.01], radii: [0.63, 0.8]}         # brain
  - {shape: ellipse, value: 0.3, centre: [0.02, 0.42], radii: [0.24, 0.22]}
  - {shape: ellipse, value: 0, centre: [0.24, -0.04], radii: [0.12, 0.29], angle: -15}
  - {shape: ellipse, value: 0, centre: [-0.25, -0.06], radii: [0.15, 0.36], angle: 20}
  - {shape: ellipse, value: 0.4, centre: [0.01, 0.08], radii: [0.07, 0.07]}
  - {shape: ellipse, value: 0.4, centre: [-0.12, -0.58], radii: [0.08, 0.05]}
  - {shape: ellipse, value: 0.3, centre: [0.12, -0.56], radii: [0.05, 0.08]}
source:
  - {shape: ellipse, value: 5, radii: [0.98, 0.98]}
