"""The tuned numbers of the scan solver. Each class names the benchmark that judges its own.

Densities are relative to soft tissue's. The adult's shapes are in `anatomy/adult.py`.
"""

from dataclasses import dataclass

from spectjoint.methods.scan.anatomy.adult import BUILDS, Build


@dataclass(frozen=True)
class Effort:
    """One size of coarse voxels, and the work that a round on them gets."""

    across: int  # voxels across the body
    model_error: float  # a ray is trusted to this share of its counts, however many they are
    photons: int  # of the Monte Carlo; too few lighten the map, since noise grows with the density
    steps: int  # of L-BFGS
    most_views: int = 1_000_000  # that it fits, since coarse voxels need few


@dataclass(frozen=True)
class Schedule:
    """How many rounds are taken, and on what. See `benchmarks/scans.py` and `steadiness.py`."""

    draft: Effort = Effort(16, model_error=0.03, photons=100_000, steps=24, most_views=21)
    rough: Effort = Effort(22, model_error=0.025, photons=250_000, steps=20, most_views=31)
    main: Effort = Effort(32, model_error=0.025, photons=500_000, steps=18)
    fixed_map: Effort = Effort(main.across, main.model_error, photons=300_000, steps=30)
    widest: float = 33.0  # cm across the body, beyond which the voxels grow no larger
    draft_rounds: int = 5  # of the free map, while α climbs its ramp
    rough_rounds: int = 3
    trial_rounds: int = 3  # of each candidate, on the draft's voxels
    scatter_rounds: int = 4  # under a fixed map, for OSEM
    most_rounds: int = 40  # in all, unless the config says otherwise
    # Times the tolerance: the changes of the objective, the transmission and the total activity at
    # which rounds stop. Noise cancels in the total, so that is where a slow drift shows.
    noise: tuple[float, float, float] = 20.0, 4.0, 2.0

    @property
    def ramp(self) -> list[Effort]:
        """Return the rounds of the free map."""
        return [self.draft] * self.draft_rounds + [self.rough] * self.rough_rounds


@dataclass(frozen=True)
class Strengths:
    """The penalties' weights, in nats."""

    multibang: float  # per cm³
    air: float  # for the typical source in 1 cm³ of air
    faint: float  # for the typical √f in 1 cm³ of a body of any size
    anatomy: float  # times the template's term, since the counts' model has errors of its own
    attenuation: float = 0.6  # per cm² of an edge between air and soft tissue
    source: float = 0.6  # per cm² of an edge as high as the typical √f


@dataclass(frozen=True)
class Penalties:
    """The penalties' weights and shapes. See `benchmarks/scans.py`."""

    two_windows: Strengths = Strengths(multibang=35.0, air=0.4, faint=0.65, anatomy=2.0)
    # One window tells less, and gets less α. It needs more against activity in air, which holds the
    # free map's outline there.
    one_window: Strengths = Strengths(multibang=10.5, air=1.0, faint=1.25, anatomy=5.0)
    trunk: float = 30.0  # cm across the body for which those are stated
    rounded: float = 0.04  # differences under this, of ρ or of the relative √f, cost their square
    steering_blur: float = 0.7  # σ in voxels of the map at which M's tangent is taken
    first_share: float = 0.0035  # of α, in the first round, so that lungs have time to form
    skin_share: float = 0.2  # of α, in the voxels at the skin
    template_share: float = 0.2  # of α, in the voxels that follow a template
    faint_root: float = 0.2  # of the typical √f, from which the charge on it levels off
    departs: float = 0.3  # the difference in density at which a voxel leaves the template
    table_length: float = 0.7  # the least share of the slices in which a table is outside the body
    least_for_activity: float = 0.2  # the least density that holds activity at no cost, deep down
    sharpening: float = 0.3  # the strength of M's proximal map on the interpolated density


@dataclass(frozen=True)
class Outline:
    """Where the body and its lungs are taken to be. See `benchmarks/scans.py`."""

    shadow: float = 0.12  # of the median count in a view's shadow
    dissent: float = 0.1  # the share of the views in which a point of the body may look dark
    row_blur: float = 1.0  # σ in cm of the views that the first outline is drawn from
    bin_blur: float = 0.5
    solid: float = 0.55  # the least density of the body's wall
    walled: float = 0.15  # and of what a broken wall encloses
    widest_break: float = 12.0  # cm, of a chest's wall
    thinnest: float = 4.0  # cm, of a part of the body
    rim: float = 1.5  # cm under the skin, in which there is no lung; and beyond it, no faint source
    densest_lung: float = 0.75
    smallest_lung: float = 100.0  # cm³
    bright: float = 0.5  # of the body's mean source: a brighter one may lie anywhere
    survey_pixel: float = 1.1  # cm
    least_survey_size: int = 36  # pixels, for a narrow field
    margin: float = 0.25  # around the first outline, as a share of its diameter: room for a couch
    # How far the grid is widened for a truncated body. See `benchmarks/difficulties.py`.
    widest_body: float = 64.0  # cm
    most_widening: float = 1.7  # times the detector's width, where the orbit is not known


@dataclass(frozen=True)
class Detector:
    """The shapes of the camera's terms, whose strengths are fitted. See `benchmarks/scans.py`."""

    # A near part of 1.4 cm, as tracing the septa suggests, gave no better maps.
    near_halo: float = 2.5  # σ in cm of the two parts of a halo, in any window
    far_halo: float = 7.0
    unfoldings: int = 3  # steps that take the photopeak's out of the counts that it is made from
    over_darkest: float = 1.2  # times their counts, that the room's background may be
    end_reach: float = 3.0  # cm over which photons from outside the field of view fade
    faint_blur: float = 1.5  # σ in cm, for few counts: the upper window's, or the background's
    detail: float = 0.5  # σ in cm, above the noise
    longest_tail: float = 0.1  # of the photopeak's counts, that the upper window may hold
    escape: float = 0.03  # the share of photons that lose an X-ray from the crystal
    shift_sd: float = 1.0  # keV, of the energy calibration
    leak_scale: float = 0.022  # of the leak into the lower window, from other causes
    leak_freedom: float = 4  # degrees of freedom of Student's t, which those causes follow


@dataclass(frozen=True)
class Floods:
    """A head's smooth unevenness. See `benchmarks/cameras.py`."""

    blur: float = 2.0  # σ in cm
    share: float = 0.7  # of what the model leaves over
    faint: float = 0.2  # of the mean counts, under which less of it is taken
    most_in_photopeak: float = 0.015
    most_in_lower: float = 0.05


@dataclass(frozen=True)
class Descent:
    """How a round starts and is scaled. See `benchmarks/scans.py` and `scan_speed.py`."""

    first_em_steps: int = 10
    scattered: float = 0.25  # the share of the photopeak's counts that those steps take for scatter
    momentum: float = 0.7  # the share of a round's stride with which the next one starts
    memory: int = 15  # of L-BFGS
    probes: int = 3  # draws of noise, for the Hessian's diagonal
    probe_blur: float = 1.2  # σ in voxels, to make up for their being few
    stiffening: float = 3.5  # of the camera's terms and θ, which act together with a free map


@dataclass(frozen=True)
class FinalFit:
    """The source at full resolution. See `benchmarks/recovery.py`."""

    source_tv: float = 6.0  # times η, since undoing the blur raises the noise
    misfit_share: float = 0.06  # of its Hessian's row sums, which only broad patterns meet
    steps: int = 28
    gate_steps: int = 18  # a gate starts from the sum's source, which is nearer
    draft_weight: float = 0.4  # of the penalty, in the first half of those
    source_slope: float = 0.2  # of the relative √f per cm: TV's weight falls to 0.7 there
    faint_source: float = 0.05  # of the mean source
    edge_blur: float = 0.5  # σ in cm of the source whose edges ease the penalty
    ragged: float = 0.36  # σ in voxels of the last filter


@dataclass(frozen=True)
class Motion:
    """When a body has moved, and how its path is found. See `benchmarks/difficulties.py`."""

    blur: float = 1.0  # σ in cm
    notable_pixels: float = 0.5
    notable_cm: float = 0.3
    clear: float = 6.0  # times the usual jump
    sure: float = 5.0  # standard deviations of the counts' noise
    run: int = 2  # views on each side of a jump
    fewest_views: int = 12
    turns: int = 5  # of the source and the movement, at each look
    overshoot: float = 1.5  # since the source has taken up part of each shift
    stiffness: float = 3.0  # λ·σ
    least_error: float = 0.02  # cm, of a view's shift; and the least movement that is penalised
    reweightings: int = 30


@dataclass(frozen=True)
class Uncertainty:
    """The draws, and what they leave out. See `benchmarks/intervals.py`."""

    draws: int = 6
    steps: int = 40  # of L-BFGS, for each
    widening: float = 2.0  # of the draws, which stop early and keep to the template's shapes
    scale_error: float = 0.03  # of the activity, from the septa and all that the model lacks


@dataclass(frozen=True)
class Deviations:
    """Prior standard deviations of the deformation from a template to a patient."""

    stretch: tuple[float, float, float]  # in height, depth and width
    turn: float  # radians
    bumps: tuple[tuple[float, float], ...]  # cm high, of the shifts and of the fat
    fat: float  # of the logarithm of the wall's thickness
    tissue: float  # of its density
    lung: float  # of the logarithm of its density
    skin: float  # cm between its skin and the free map's
    outline: float = 0.7  # cm, of each part of the correction to the patient's skin
    shift: float = 5.0  # cm
    coupling: float = 0.3  # cm between the template's skin and the patient's, once that is fitted
    bumps_apart: tuple[float, ...] = (11, 5)  # cm


@dataclass(frozen=True)
class Agreement:
    """The patches of a free map that count as one observation each."""

    skin_patch: float = 25.0  # cm²
    tracer_patch: float = 40.0  # cm³
    lung_patch: float = 40.0
    hot: float = 3.0  # times the background, up to which uneven lung may reach; from one more, none
    clear: float = 3.0  # cm outside the skin, from where a template's body is out of place
    levels: int = 12  # of the source
    faint: float = 20.0  # times its mean, up to which they are about even in the source itself
    brightest: float = 0.995  # the quantile at which they end


@dataclass(frozen=True)
class Search:
    """How candidates are fitted to the free map, and which get a trial."""

    step: float = 4.0  # cm between the heights that are tried
    first_steps: int = 8  # of L-BFGS, for each
    steps: int = 30  # and for the best
    starts: int = 3  # heights that are refined
    trials: int = 3  # the most candidates that get one, beside the free map's own outline
    behind: float = 15.0  # nats, from which one fit is clearly worse than another
    model_noise: float = 0.0012  # the share of the deviance that counts as one nat
    unfinished: float = 0.05  # and of what a trial's last round gained
    with_arms: float = 40.0  # cm across the body, from which its arms may lie beside it
    # While the counts have no say, faint organs must help to find the height.
    agreement: Agreement = Agreement(faint=0.5)


@dataclass(frozen=True)
class Odds:
    """How unlikely each candidate is beforehand, in nats."""

    lungs: float = 15.0  # that there are any, since false ones do the most harm
    rare: float = 5.0  # lowered arms, or a heart on the right; a missing lung has twice this
    earlier_ct: float = -24.0  # more than the body that it would replace. See `bad_cts.py`.
    flipped: float = 15.0  # more than that, for a mirror image of it
    phantom: float = 15.0  # no adult, where the outline could be a phantom's
    no_adult: float = 100.0  # and where it could not
    notable_lungs: float = 0.01  # of the body in view
    strain: float = 0.4  # of the logarithm of its size, beyond which a body is no adult's
    head_shape: float = 20.0  # nats of ½‖θ‖² + S, likewise for a head
    taper: float = 0.08  # of the largest section, by which a body's differ and a phantom's do not


@dataclass(frozen=True)
class OwnCt:
    """How a CT is read. Thresholds are in Hounsfield units."""

    voxel: float = 0.6  # cm
    margin: float = 4.0  # cm around the body
    shortest: float = 5.0  # cm of it
    solid: float = -500.0
    lightest_lung: float = -960.0
    in_shadow: float = 0.9  # the least share of a lung that lies in the body's axial shadow
    metal: float = 2000.0
    streaks: float = 5.0  # cm around it
    thickest_couch: float = 4.0  # cm
    organ_quantile: float = 0.97  # of its soft tissue, from which a voxel is wholly an organ
    smallest_lung: float = 300.0  # cm³


@dataclass(frozen=True)
class Anatomy:
    """The templates, and the choice among them. See `benchmarks/reference.py` and `unusual.py`."""

    adult: Deviations = Deviations(
        stretch=(0.07, 0.1, 0.08),
        turn=0.05,
        bumps=((1.0, 0.4), (0.8, 0.5)),
        fat=0.35,
        tissue=0.009,
        lung=0.35,
        skin=1.0,
    )
    own: Deviations = Deviations(
        stretch=(0.02, 0.03, 0.02),
        turn=0.07,
        bumps=((0.5, 0.05), (0.2, 0.05)),
        fat=0.03,
        tissue=0.0,
        lung=0.08,
        skin=0.7,
    )
    tracer_inset: float = 0.14  # cm, on voxels of 1 cm; it grows with their square
    elsewhere: float = 2.5  # cm between the skins, from which a template no longer speaks of a part
    builds: tuple[Build, ...] = BUILDS
    agreement: Agreement = Agreement()
    search: Search = Search()
    odds: Odds = Odds()
    own_ct: OwnCt = OwnCt()


@dataclass(frozen=True)
class Tuning:
    """All the tuned numbers, by the step that uses them."""

    anatomy: Anatomy = Anatomy()
    schedule: Schedule = Schedule()
    penalties: Penalties = Penalties()
    outline: Outline = Outline()
    detector: Detector = Detector()
    floods: Floods = Floods()
    descent: Descent = Descent()
    final_fit: FinalFit = FinalFit()
    motion: Motion = Motion()
    uncertainty: Uncertainty = Uncertainty()


USUAL = Tuning()
