"""The largest input that is accepted. docs/config.md lists these, and a test compares them."""

GRID_SIZE = 2048
SIMULATION_GRID_SIZE = 4096
VIEWS = 4096
BINS = 8192
RAYS = 4_000_000  # views × bins
CLASSES = 64
ITERATIONS = 1_000_000
ARRAY_VALUES = 134_217_728  # in one file, and in one reconstructed volume
FILE_VOXELS = 1_073_741_824  # in a CT, a map or a label image that is read a plane at a time
LABEL_RUNS = 33_554_432  # of equal neighbours along the rows of a label image
FILES = 50_000  # under one folder
SCAN_FILES = 64  # of projections, among those
ARCHIVE_FILES = 2_000_000
STUDIES = 10_000  # in an archive
GATES = 64
VOIS = 1_000
CONTOURS = 100_000  # in a structure set, or frames in a segmentation
SWEEP_RUNS = 10_000
CONFIG_BYTES = 262_144  # phantoms and Interfile headers too
NRRD_HEADER_BYTES = 4_194_304
TABLE_BYTES = 67_108_864
TABLE_LINES = 200_000
YAML_DEPTH = 20
YAML_NODES = 100_000  # with aliases expanded
