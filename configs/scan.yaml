# A whole chest scan with blur and scatter, made as a DICOM file and then reconstructed.
grid: {size: 48, width: 45}         # cm
acquisition:
  angles: {count: 48}
noise: {counts: 5e6}                # in the photopeak
simulate:
  phantom: chest-3d                 # or head-3d, pelvis-3d, cylinder-3d
  scan: {rows: 24, penetration: 3%, backscatter: 5%}
# For a scanner's file, these two lines replace all of the above:
# data:
#   file: scan.dcm
evaluate:
  require:
    correction_error: {max: 0.07}
    lung_dice: {min: 0.8}
