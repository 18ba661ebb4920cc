# A bone scan: a pelvis with a hot bladder and one lesion. Lengths are cm.
solids:
  - {shape: cylinder, radii: [17, 11, 60], squareness: 2.6, density: 0.98, source: 1}
  - {shape: cylinder, centre: [0, -6, 30], radii: [2, 2.2, 30], density: 1.3, source: 6}
  - {shape: ellipsoid, centre: [-8.5, -1.5, 5], radii: [1.4, 5.5, 7], angle: 35, density: 1.35, source: 6}
  - {shape: ellipsoid, centre: [8.5, -1.5, 5], radii: [1.4, 5.5, 7], angle: -35, density: 1.35, source: 6}
  - {shape: ellipsoid, centre: [-9, 0, -7], radii: [2.3, 2.3, 6], density: 1.35, source: 5}
  - {shape: ellipsoid, centre: [9, 0, -7], radii: [2.3, 2.3, 6], density: 1.35, source: 5}
  - {shape: ellipsoid, centre: [0, 4, -3], radii: [3.8, 3.2, 3], density: 1, source: 50}
  - {shape: ellipsoid, centre: [8, -2.5, 4], radii: [1.2, 1.2, 1.2], source: 25}
