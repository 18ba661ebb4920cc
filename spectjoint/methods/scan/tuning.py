"""The tuned numbers of the scan solver. Each class names the benchmark that judges its own.

Densities are relative to soft tissue's. The adult's shapes are in `anatomy/adult.py`.
"""

import math
from dataclasses import dataclass

from spectjoint.methods.scan.anatomy.adult import MEASURED, Lengths


@dataclass(frozen=True)
class Resolution:
    """This is one size of coarse voxels, and the effort that a round on them gets."""

    across: int  # voxels across the body
    model_error: float  # a ray is trusted to this share of its counts, however many they are
    photons: int  # of the Monte Carlo
    steps: int  # of L-BFGS
    most_effort: int = 1  # times those steps, for a wide body
    skin_share: float = 1.0  # of α, in the voxels at the skin, which are truly part full


@dataclass(frozen=True)
class Schedule:
    """This says how many rounds are taken, and on what.

    See `benchmarks/scans.py` and `steadiness.py`.
    """

    draft: Resolution = Resolution(16, model_error=0.03, photons=100_000, steps=30)
    rough: Resolution = Resolution(22, model_error=0.02, photons=150_000, steps=20)
    main: Resolution = Resolution(
        34, model_error=0.015, photons=300_000, steps=25, most_effort=3, skin_share=0.2
    )
    draft_rounds: int = 5
    rough_rounds: int = 4
    main_rounds: int = 4
    solid_rounds: int = 3
    bending_rounds: int = 3  # a template's first, in which α climbs its ramp again
    closing_rounds: int = 2
    spare_rounds: int = 6  # further closing rounds, until the map settles
    settled_change: float = 0.25  # a voxel whose density changes by more has not settled
    careful_photons: int = 600_000  # for the comparison, and for the scatter of the last fit
    usual_width: float = 34.0  # cm across the first outline; a wider body gets more effort
    photon_growth: float = 0.15  # for each cm of extra width, as water attenuates
    one_sided_gap: float = 120.0  # degrees with no view
    one_sided_photons: int = 3  # times the usual number
    most_photons: int = 4  # likewise
    closing_stride: int = 3  # a closing round's subset has one view in this many
    fewest_views: int = 21  # in a subset

    def subset_of(self, views: int, resolution: Resolution, is_closing: bool) -> float:
        """Return how many views give a round its curvature. Near the minimum fewer will do."""
        if resolution != self.main:
            return views + 1
        return max(views / (self.closing_stride if is_closing else 2), self.fewest_views)

    def steps_on(self, resolution: Resolution, diameter: float) -> int:
        """A wide body's faint outer layer is slow to form, and its larger voxels are cheap."""
        effort = max(diameter / self.usual_width, 1) ** 3
        return round(resolution.steps * min(effort, resolution.most_effort))

    def photons_on(self, resolution: Resolution, diameter: float, widest_gap: float) -> int:
        """Return how many photons to simulate.

        Their noise moves the lungs of a body that few of them cross, or that is seen from one side.
        """
        extra_width = min(max(diameter - self.usual_width, 0), self.usual_width)
        for_arc = self.one_sided_photons if widest_gap > self.one_sided_gap else 1
        factor = math.exp(self.photon_growth * extra_width) * for_arc
        return round(resolution.photons * min(factor, self.most_photons))


@dataclass(frozen=True)
class Verdict:
    """This says when the joint map beats a solid body on held-out views.

    See `benchmarks/scans.py`.
    """

    held_out: int = 6  # one view in this many
    least_gain: float = 0.01  # of the held-out misfit
    # A lead that more rounds on the solid body do not undo: in standard errors, and of the misfit.
    far_ahead: float = 10.0
    far_better: float = 0.08


@dataclass(frozen=True)
class Strengths:
    """This holds the penalties' weights, in nats."""

    multibang: float  # per cm³
    air: float  # for the typical source in 1 cm³ of air
    anatomy: float  # times the template's term, since the counts' model has errors of its own
    air_beside_template: float  # the same, once a template's skin holds the outline
    attenuation: float = 0.6  # per cm² of an edge between air and soft tissue
    source: float = 0.6  # per cm² of an edge as high as the typical √f


@dataclass(frozen=True)
class Penalties:
    """These are the penalties' weights, and how each round varies them.

    See `benchmarks/scans.py` and `air.py`.
    """

    two_windows: Strengths = Strengths(
        multibang=35.0, air=0.4, anatomy=1.5, air_beside_template=2.2
    )
    # One window tells less, and gets less α. It needs more against activity in air, which holds the
    # outline there, but which widens the body a little.
    one_window: Strengths = Strengths(multibang=10.5, air=1.0, anatomy=5.0, air_beside_template=0.0)
    trunk: float = 30.0  # cm across the body for which those are stated
    rounded: float = 0.04  # differences under this, of ρ or of the relative √f, cost their square
    steering_blur: float = 0.7  # σ in voxels of the map that a round is steered by
    source_slope: float = 0.2  # of the relative √f per cm: TV's weight falls to 0.7 there
    faint_source: float = 0.05  # of the mean source
    first_share: float = 0.0035  # of α, in the first round, so that lungs have time to form
    border: float = 0.5  # the step in ρ that marks the skin
    coarse_voxel: float = 0.75  # cm: smaller voxels place the skin well enough when full or empty
    couch_length: float = 0.7  # the least share of the slices in which a couch is outside the body
    least_for_activity: float = 0.2  # the least density that holds activity at no cost, deep down
    sharpening: float = 0.3  # the strength of M's proximal map on the interpolated density


@dataclass(frozen=True)
class Outline:
    """These numbers decide where the body and its lungs are taken to be.

    See `benchmarks/scans.py`.
    """

    shadow: float = 0.12  # of the median count in a view's shadow
    dissent: float = 0.1  # the share of the views in which a point of the body may look dark
    row_blur: float = 1.0  # σ in cm of the views that the first outline is drawn from
    bin_blur: float = 0.5
    solid: float = 0.55  # the least density of the body's wall
    walled: float = 0.15  # and of what a broken wall encloses
    widest_break: float = 12.0  # cm, of a chest's wall
    thinnest: float = 4.0  # cm, of a part of the body
    rim: float = 1.5  # cm under the skin, in which there is no lung
    densest_lung: float = 0.75
    smallest_lung: float = 100.0  # cm³
    activity_reach: float = 1.5  # cm beyond the skin, where a faint source may still lie
    bright: float = 0.5  # of the body's mean source: a brighter one may lie anywhere
    survey_pixel: float = 1.1  # cm
    least_survey_size: int = 36  # pixels, for a narrow field
    margin: float = 0.25  # around the first outline, as a share of its diameter: room for a couch
    # How far the grid is widened for a truncated body. See `benchmarks/difficulties.py`.
    widest_body: float = 64.0  # cm
    most_widening: float = 1.7  # times the detector's width, where the orbit is not known


@dataclass(frozen=True)
class Detector:
    """These give the shapes of the camera's terms, whose strengths are fitted.

    See `benchmarks/scans.py`.
    """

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
    """This is a head's smooth unevenness. See `benchmarks/cameras.py`."""

    blur: float = 2.0  # σ in cm
    share: float = 0.7  # of what the model leaves over
    faint: float = 0.2  # of the mean counts, under which less of it is taken
    most_in_photopeak: float = 0.015
    most_in_lower: float = 0.05


@dataclass(frozen=True)
class Descent:
    """This says how a round starts and is scaled. See `benchmarks/scans.py` and `scan_speed.py`."""

    first_em_steps: int = 10
    unscattered: float = 0.75  # the share of the photopeak's counts that those steps fit
    least_unscattered: float = 0.1
    probes: int = 3  # draws of noise, for the Hessian's diagonal
    probe_blur: float = 1.2  # σ in voxels, to make up for their being few
    term_slack: float = 10  # a term is this much looser than its information says


@dataclass(frozen=True)
class FinalFit:
    """This is the source at full resolution. See `benchmarks/recovery.py`."""

    source_tv: float = 6.0  # times η, since undoing the blur raises the noise
    misfit_share: float = 0.06  # of its Hessian's row sums, which only broad patterns meet
    steps: int = 28
    gate_steps: int = 18  # a gate starts from the sum's source, which is nearer
    draft_steps: float = 0.5  # as a share of those
    draft_weight: float = 0.4  # and of the penalty
    edge_blur: float = 0.5  # σ in cm of the source whose edges ease the penalty
    ragged: float = 0.36  # σ in voxels of the last filter


@dataclass(frozen=True)
class Motion:
    """This says when a body has moved, and how its path is found.

    See `benchmarks/difficulties.py`.
    """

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
    """This says how the map is varied. See `benchmarks/intervals.py`."""

    draws: int = 10
    left_over: float = 0.48  # the share of the template's spread that a fit is still off by
    given_halo: float = 0.01  # the error of a penetration that was calibrated
    fitted_halo: float = 0.025  # and of one that was not
    faint: float = 0.02  # of the mean source, under which a ratio means nothing
    resampled_runs: int = 4


@dataclass(frozen=True)
class Spread:
    """This says how far a patient lies from a template, as standard deviations."""

    stretch: tuple[float, float, float]  # in height, depth and width
    turn: float  # radians
    bumps: tuple[tuple[float, float], ...]  # cm high, in the body and in its skin
    fat: float  # of the logarithm of its thickness
    tissue: float  # of its density, near the middle; the tails are those of sinh
    lung: float  # of the logarithm of its density
    skin: float  # cm that are left between the two skins
    departs: float  # the difference in density at which a voxel leaves the template
    shift: float = 3.0  # cm
    bumps_apart: tuple[float, ...] = (11, 5)  # cm


@dataclass(frozen=True)
class Agreement:
    """This holds the patches of an estimate that count as one observation each."""

    skin_patch: float = 25.0  # cm²
    tracer_patch: float = 80.0  # cm³
    lung_patch: float = 40.0
    hot: float = 6.0  # times the source in the body and in its lungs, at least, to be no lung
    clear: float = 3.0  # cm outside the skin, from where a template's body is out of place
    levels: int = 12  # of the source
    faint: float = 20.0  # times its mean, up to which they are about even in the source itself
    brightest: float = 0.995  # the quantile at which they end


@dataclass(frozen=True)
class Search:
    """This says how the template's height is found."""

    step: float = 4.0  # cm between the heights that are tried
    first_steps: int = 8  # of L-BFGS, for each
    steps: int = 30  # and for the best
    starts: int = 3  # that the counts choose among
    rounds: int = 2  # on each of those
    behind: float = 15.0  # nats, from which one fit is clearly worse than another
    # While the counts have no say, faint organs must help to find the height.
    agreement: Agreement = Agreement(tracer_patch=40.0, faint=0.5)
    notable_lungs: float = 0.01  # of the body in view
    least_shown: float = 0.12  # of a lung, or else it may be absent
    rarity: float = 5.0  # nats, of lowered arms or a heart on the right
    with_arms: float = 40.0  # cm across the body, from which its arms may lie beside it
    trunk_strain: float = 0.4  # of the logarithm of its size, beyond which a body is no adult's
    head_strain: float = 0.17
    taper: float = 0.08  # of the largest section, by which a body's differ and a phantom's do not


@dataclass(frozen=True)
class OwnCt:
    """This says how a CT is read. Thresholds are in Hounsfield units."""

    voxel: float = 0.6  # cm
    margin: float = 4.0  # cm around the body
    shortest: float = 5.0  # cm of it
    solid: float = -500.0
    thickest_couch: float = 4.0  # cm
    organ_quantile: float = 0.97  # of its soft tissue, from which a voxel is wholly an organ
    smallest_lung: float = 300.0  # cm³


@dataclass(frozen=True)
class Anatomy:
    """This is the template's term. See `benchmarks/reference.py` and `unusual.py`."""

    adult: Spread = Spread(
        stretch=(0.07, 0.12, 0.045),
        turn=0.05,
        bumps=((1.0, 0.4), (0.55, 0.5)),
        fat=0.5,
        tissue=0.005,
        lung=0.12,
        skin=1.0,
        departs=0.3,
    )
    own: Spread = Spread(
        stretch=(0.02, 0.03, 0.02),
        turn=0.07,
        bumps=((0.5, 0.05), (0.2, 0.05)),
        fat=0.08,
        tissue=0.0,
        lung=0.08,
        skin=0.7,
        departs=0.4,
    )
    lung_share: float = 0.85  # of the admissible value, which holds the hila that the adult draws
    unseen_beyond: float = 1.8  # cm from the lungs that a scatter window has shown
    pull: float = 0.2  # of α, on the voxels that follow it
    elsewhere: float = 2.5  # cm between the skins, from which a CT no longer speaks of a part
    lengths: Lengths = MEASURED
    agreement: Agreement = Agreement()
    search: Search = Search()
    own_ct: OwnCt = OwnCt()


@dataclass(frozen=True)
class Tuning:
    anatomy: Anatomy = Anatomy()
    schedule: Schedule = Schedule()
    verdict: Verdict = Verdict()
    penalties: Penalties = Penalties()
    outline: Outline = Outline()
    detector: Detector = Detector()
    floods: Floods = Floods()
    descent: Descent = Descent()
    final_fit: FinalFit = FinalFit()
    motion: Motion = Motion()
    uncertainty: Uncertainty = Uncertainty()


USUAL = Tuning()
