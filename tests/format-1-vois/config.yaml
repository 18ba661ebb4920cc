# A scan with intervals and volumes of interest, as commit 3bc24db stored it in result/.
# These files never change.
grid: {size: 20, width: 40}
acquisition: {angles: {count: 16, start: 12}}
noise: {counts: 1e6}
simulate: {phantom: chest-3d, scan: {rows: 8}}
data: {sensitivity: 90}
reconstruct: {uncertainty: true}
evaluate:
  vois:
    - {name: heart, centre_mm: [30, -35, 0], radius_mm: 45}
    - {name: liver, centre_mm: [-60, 0, -70], radius_mm: 30}
    - {centre_mm: [75, 30, 30], radius_mm: 12}
output: {figures: false}
