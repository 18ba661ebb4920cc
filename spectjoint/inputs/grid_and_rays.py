"""The grid, rays and slices that a config stands for."""

from spectjoint import limits
from spectjoint.config.schema import AngleSteps, Config
from spectjoint.errors import BadKeyError
from spectjoint.inputs.projections.conventions import as_own_rays
from spectjoint.physics.geometry import Acquisition, Geometry, Grid, covering_bins, spread_angles

_SIZE, _JITTER, _FINER = 200, 0.1, 1.7


def with_geometry(config: Config) -> tuple[Config, Geometry]:
    """Fill in the defaults of a config's grid and rays, and return what they describe too."""
    given = config.acquisition
    if config.grid.width is None:
        raise BadKeyError("grid.width", "is missing. Give the grid's side length, such as 4.0")
    if given.angles is None:
        raise BadKeyError("acquisition.angles", "is missing. Give degrees, or {count: 12}")
    grid = Grid(config.grid.size or _SIZE, config.grid.width)
    bin_width = given.bin_width or grid.pixel
    if not 1e-3 <= bin_width / grid.pixel <= 1e3:
        found = f"found {bin_width:g} beside pixels of {grid.pixel:g}"
        raise BadKeyError("acquisition.bin_width", f"{found}. Use one unit of length for both")
    bins = given.bins or max(3, covering_bins(grid, bin_width))
    angles = given.angles
    if isinstance(angles, AngleSteps):
        simulated = config.simulate.phantom is not None or config.data.file is None
        jitter = (_JITTER if simulated else 0.0) if angles.jitter is None else angles.jitter
        angles = angles.model_copy(update={"jitter": jitter})
        degrees = spread_angles(angles.count, angles.arc, angles.start, jitter)
    else:
        degrees = angles
    if bins > limits.BINS or bins * len(degrees) > limits.RAYS:
        found = f"found {len(degrees):,} views of {bins:,} bins"
        limit = f"the limit is {limits.BINS:,} bins and {limits.RAYS:,} rays"
        raise BadKeyError("acquisition.bins", f"{found}; {limit}. Use fewer or wider bins")
    offset = 0.0 if given.offset == "auto" else given.offset  # until the data has been read
    acquisition = Acquisition(degrees, bins, bin_width, offset)
    acquisition = as_own_rays(given.convention, acquisition, grid)
    if abs(acquisition.positions()).min() > grid.width / 2:
        found = f"found {offset:g}, so that the rays miss the grid"
        raise BadKeyError("acquisition.offset", f"{found}. Give it in the grid's unit")
    config = config.changed("grid", size=grid.size)
    config = config.changed("acquisition", angles=angles, bins=bins, bin_width=bin_width)
    if config.simulate.phantom and config.simulate.grid_size is None:
        config = config.changed("simulate", grid_size=round(_FINER * grid.size))
    return config, Geometry(grid, acquisition)
