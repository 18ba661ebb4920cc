"""One forward and one back projection in other packages, on one thread. Both are optional."""

import warnings
from collections.abc import Callable

import numpy as np

warnings.filterwarnings("ignore", "Radon transform")
TORCH_SLICES = 32


def corrct_pair(attenuation, source, angles, set_up_again=False) -> Callable[[], object]:
    """`attenuation` is per pixel. corrct must be set up again whenever it changes."""
    from corrct.projectors import ProjectorAttenuationXRF

    def set_up():
        return ProjectorAttenuationXRF(
            source.shape,
            np.radians(angles),
            att_out=attenuation,
            backend="skimage",
            is_symmetric=True,  # so that the back projection is attenuated too
            use_multithreading=False,
            verbose=False,
        )

    ready = set_up()

    def pair():
        projector = set_up() if set_up_again else ready
        return projector.bp(projector.fp(source))

    return pair


def pytomography_pair(attenuation, source, angles) -> Callable[[], object]:
    """Projects TORCH_SLICES slices at once."""
    import torch
    from pytomography.metadata.SPECT import SPECTObjectMeta, SPECTProjMeta
    from pytomography.projectors.SPECT import SPECTSystemMatrix
    from pytomography.transforms.SPECT import SPECTAttenuationTransform

    torch.set_num_threads(1)
    size = len(source)
    a, f = (torch.tensor(np.dstack([x[::-1].T] * TORCH_SLICES)) for x in (attenuation, source))
    system = SPECTSystemMatrix(
        [SPECTAttenuationTransform(a)],
        [],
        SPECTObjectMeta([1, 1, 1], [size, size, TORCH_SLICES]),
        SPECTProjMeta((size, TORCH_SLICES), [1, 1], (270 - np.array(angles)) % 360),
    )
    return lambda: system.backward(system.forward(f))
