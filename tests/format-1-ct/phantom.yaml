# chest-3d's body, with labels on the liver and on a lesion in the left lung.
solids:
  - {shape: cylinder, radii: [16.5, 11.3, 60], squareness: 2.5, density: 1, source: 1}
  - {shape: ellipsoid, centre: [-7.2, 0, 4], radii: [5.6, 7.6, 15], density: 0.26, source: 0.6}
  - {shape: ellipsoid, centre: [7.6, -0.6, 4], radii: [5, 7.2, 14], density: 0.26, source: 0.6}
  - {shape: cylinder, centre: [0, -6.6, 0], radii: [1.8, 2, 60], density: 1.25, source: 1}
  - {shape: ellipsoid, centre: [-6, 0, -7], radii: [6, 5.5, 3], density: 1.04, source: 5, label: 1}
  - {shape: ellipsoid, centre: [8, -4.5, 5], radii: [2, 2, 2], density: 1, source: 8, label: 2}
  - {shape: ellipsoid, centre: [1, 3, 0], radii: [6, 5, 5.5], angle: 40, density: 1.03, source: 1}
  - {shape: ellipsoid, centre: [3, 3.2, 0], radii: [4.6, 3.5, 3.5], angle: 40, source: 12}
  - {shape: ellipsoid, centre: [3, 3.2, 0], radii: [3.5, 2.3, 2.3], angle: 40, source: 1}
