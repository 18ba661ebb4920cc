# chest-3d at stress, with a third of the uptake in a part of the inferior wall. Lengths are cm.
solids:
  - {shape: cylinder, centre: [0, -12.4, 0], radii: [19, 0.7, 60], squareness: 8, density: 0.4}
  - {shape: cylinder, radii: [16.5, 11.3, 60], squareness: 2.5, density: 1, source: 1}
  - {shape: ellipsoid, centre: [-7.2, 0, 4], radii: [5.6, 7.6, 15], density: 0.26, source: 0.6}
  - {shape: ellipsoid, centre: [7.6, -0.6, 4], radii: [5, 7.2, 14], density: 0.26, source: 0.6}
  - {shape: cylinder, centre: [0, -6.6, 0], radii: [1.8, 2, 60], density: 1.25, source: 1}
  - {shape: ellipsoid, centre: [0, 0, -19], radii: [13.5, 8.5, 11], density: 1, source: 1}
  - {shape: ellipsoid, centre: [-5, 0.5, -12], radii: [8, 6.8, 7], density: 1.04, source: 6}
  - {shape: ellipsoid, centre: [1, 3, 0], radii: [6, 5, 5.5], angle: 40, density: 1.03, source: 1}
  - {shape: ellipsoid, centre: [3, 3.2, 0], radii: [4.6, 3.5, 3.5], angle: 40, source: 12}
  - {shape: ellipsoid, centre: [3, 3.2, -2.85], radii: [2.4, 1.9, 0.9], angle: 40, source: 4}
  - {shape: ellipsoid, centre: [3, 3.2, 0], radii: [3.5, 2.3, 2.3], angle: 40, source: 1}
