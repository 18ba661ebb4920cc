# A template for a scanner's file, which supplies the geometry.
data:
  file: scan.dcm                    # DICOM NM, or an Interfile or SIMIND header
  # slices: {first: 20, last: 40}   # default: every row
  # sum_rows: 2                     # more counts in each slice
  # scatter: triple                 # or dual
admissible: [0, 0.04, 0.15]         # air, lung and soft tissue for Tc-99m, per cm
