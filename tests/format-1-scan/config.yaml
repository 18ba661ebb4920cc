# A whole scan, as commit 62b5553 stored it in result/. These files never change.
grid: {size: 20, width: 40}
acquisition: {angles: {count: 16, start: 12}}
noise: {counts: 1e6}
simulate: {phantom: chest-3d, scan: {rows: 8}}
data: {sensitivity: 90}
output: {dicom: true, figures: false}
