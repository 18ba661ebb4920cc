# A scan with an earlier CT, volumes that were drawn on it and a heart, as commit 9a97dea stored it
# in result/. The scan and the CT were simulated from phantom.yaml, in two postures.
# These files never change.
data: {file: scan.dcm, sensitivity: 90}
reconstruct: {earlier_ct: ct}
evaluate:
  vois: labels.nii.gz
  voi_names: {1: liver, 2: lesion}
  heart: auto
output: {figures: false}
