# A water cylinder off the axis, with two hot spheres and a cold one. Lengths are cm.
solids:
  - {shape: cylinder, centre: [1.5, 1, 0], radii: [10.5, 10.5, 9], density: 1, source: 1}
  - {shape: ellipsoid, centre: [6, 3, 2], radii: [1.8, 1.8, 1.8], source: 6}
  - {shape: ellipsoid, centre: [-2, 5, -2], radii: [1.2, 1.2, 1.2], source: 6}
  - {shape: ellipsoid, centre: [0, -4, 0], radii: [2.2, 2.2, 2.2], source: 0}
