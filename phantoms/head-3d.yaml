# A brain perfusion scan: scalp, skull, grey and white matter, and one cold lesion. Lengths are cm.
solids:
  - {shape: cylinder, centre: [0, -1, -16], radii: [5.5, 6, 12], density: 1.03, source: 0.1}
  - {shape: ellipsoid, radii: [7.6, 9.6, 9], density: 1, source: 0.1}
  - {shape: ellipsoid, radii: [7.1, 9.1, 8.5], density: 1.45, source: 0.03}
  - {shape: ellipsoid, radii: [6.4, 8.4, 7.8], density: 1.03, source: 1}
  - {shape: ellipsoid, radii: [4.9, 6.9, 6.3], source: 0.35}
  - {shape: ellipsoid, centre: [-2, 0.5, 0], radii: [1, 2, 1.3], source: 1.2}
  - {shape: ellipsoid, centre: [2, 0.5, 0], radii: [1, 2, 1.3], source: 1.2}
  - {shape: ellipsoid, centre: [4.4, -3, 1.5], radii: [1.4, 1.8, 1.6], source: 0.2}
