import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st

from wavedenoise.transforms.catalog import make_transform


@given(st.integers(2, 90), st.integers(2, 90), st.integers(1, 4))
def test_details_and_approximations_give_back_the_plane_at_any_size(rows, columns, levels):
    plane = np.random.default_rng(0).standard_normal((rows, columns), np.float32)
    transform = make_transform("dtcwt", None, levels, plane.shape)

    def approximation(part, filters):
        if not filters:
            return part
        coarse = approximation(pywt.dwt2(part, filters[0], "symmetric")[0], filters[1:])
        return pywt.idwt2((coarse, (None,) * 3), filters[0], "symmetric")[: part.shape[0], : part.shape[1]]

    coarse = np.mean([approximation(plane, filters) for filters in transform._separable], axis=0)
    details = transform.synthesise(transform.analyse(plane), plane.shape)
    np.testing.assert_allclose(coarse + details, plane, atol=1e-5)


def aliasing(name, wavelet, level):
    """The share of one level's part of a square that changes with the square's place."""
    transform = make_transform(name, wavelet, 4, (160, 160))
    parts = []
    for shift in range(2**level):
        plane = np.zeros((160, 160), np.float32)
        plane[60 + shift : 92 + shift, 60 + shift : 92 + shift] = 1
        pairs = zip(transform.subbands, transform.analyse(plane), strict=True)
        part = transform.synthesise(
            [detail * (subband.level == level) for subband, detail in pairs], plane.shape
        )
        parts.append(np.roll(part, -shift, (0, 1)))
    return np.var(parts, axis=0).sum() / np.square(np.mean(parts, axis=0)).sum()


@pytest.mark.parametrize("level", [1, 2, 3, 4])
def test_it_is_nearly_shift_invariant_where_the_dwt_is_not(level):
    assert aliasing("dtcwt", None, level) < 0.03
    assert aliasing("dwt", "sym5", level) > 0.2


@pytest.mark.parametrize("angle", [15, 45, 75, -15, -45, -75])
def test_stripes_fall_in_the_subband_of_their_angle(angle):
    rows, columns = np.mgrid[:96, :96]
    across = columns * np.sin(np.radians(angle)) + rows * np.cos(np.radians(angle))
    plane = np.cos(2 * np.pi * (0.25 if abs(angle) == 45 else 0.19) * across).astype(np.float32)
    transform = make_transform("dtcwt", None, 3, plane.shape)
    energies = np.array([np.square(detail[4:-4, 4:-4]).sum() for detail in transform.analyse(plane)])
    own = [subband.name.startswith(f"{angle:+}°") for subband in transform.subbands]
    assert energies[own].sum() > 0.75 * energies.sum()
