"""NetCDF's conventions, against what netCDF4 and GDAL read."""

import warnings

import netCDF4
import numpy as np
import pytest

from tests.batch.helpers import denoise
from tests.io.helpers import gdal, rewrite

SHAPE = 40, 48
HOLES = np.random.default_rng(1).random(SHAPE) < 0.05
GEOSTATIONARY = {
    "grid_mapping_name": "geostationary",
    "perspective_point_height": 35785831.0,
    "semi_major_axis": 6378169.0,
    "semi_minor_axis": 6356583.8,
    "longitude_of_projection_origin": 9.5,
    "latitude_of_projection_origin": 0.0,
    "sweep_angle_axis": "x",
}
AZIMUTHAL = {
    "grid_mapping_name": "lambert_azimuthal_equal_area",
    "longitude_of_projection_origin": 10.0,
    "latitude_of_projection_origin": 52.0,
}


def add(file, name, dimensions, values, fill=None, **attributes):
    """Write the values as they are, whatever the attributes say."""
    for dimension, size in zip(dimensions, values.shape, strict=True):
        if dimension not in file.dimensions:
            file.createDimension(dimension, size)
    variable = file.createVariable(name, values.dtype, dimensions, fill_value=fill)
    variable[...] = values
    with warnings.catch_warnings(action="ignore"):
        variable.setncatts(attributes)


def holed(path, dtype, flags, level=100, format="NETCDF4", **attributes):
    values = np.random.default_rng(0).normal(level, 4, SHAPE).round().astype(np.int64).astype(dtype)
    values[HOLES] = np.resize(np.array(flags).astype(dtype), HOLES.sum())
    with netCDF4.Dataset(path, "w", format=format) as file:
        add(file, "t", ("y", "x"), values, **attributes)
    return path


def decoded(path):
    with gdal(path) as file:
        return file.read(1, masked=True) * file.scales[0] + file.offsets[0]


@pytest.mark.parametrize(
    ("dtype", "flags", "options"),
    [
        ("i2", [-999, -32768], {"fill": -32768, "missing_value": np.int16(-999)}),
        ("i2", [-1, -2, -3], {"missing_value": np.int16([-1, -2, -3])}),
        ("i2", [-999, 4001], {"fill": -32768, "valid_range": np.int16([0, 4000]), "scale_factor": 0.5}),
        ("i2", [-5, -7], {"valid_min": np.int16(0), "format": "NETCDF3_CLASSIC"}),
        ("i2", [-32767], {}),
        ("u2", [65535], {}),
        ("i4", [-2147483647], {"missing_value": "none"}),
        ("i8", [netCDF4.default_fillvals["i8"]], {}),
        ("u8", [netCDF4.default_fillvals["u8"]], {}),
        ("u1", [255], {"fill": 255}),
        ("u1", [0, 3], {"fill": False, "valid_min": np.uint8(10)}),
        ("f4", [1e30, -1e30], {"valid_min": np.float32(0), "valid_max": np.float32(500)}),
        ("f4", [np.nan, -9], {"fill": np.nan, "missing_value": np.float32(-9)}),
        ("f8", [netCDF4.default_fillvals["f8"], -9], {"missing_value": -9.0}),
        ("i2", [-1, -3], {"level": 32768, "fill": -1, "_Unsigned": "true", "valid_range": np.int16([0, -6])}),
        ("i1", [-1, -2], {"level": 128, "fill": -1, "_Unsigned": "true", "valid_max": np.int8(-9)}),
    ],
)
def test_what_netcdf4_masks_is_invalid_and_the_rest_keeps_its_value(tmp_path, dtype, flags, options):
    path = holed(tmp_path / "a.nc", dtype, flags, **options)
    with netCDF4.Dataset(path) as file, warnings.catch_warnings(action="ignore"):
        expected = file["t"][:]
    with warnings.catch_warnings(action="error"):
        output = rewrite(path, format="tif")
    result = decoded(output)
    np.testing.assert_array_equal(expected.mask, HOLES)
    np.testing.assert_array_equal(result.mask, HOLES)
    np.testing.assert_array_equal(result[~HOLES], expected[~HOLES])


@pytest.mark.parametrize(
    ("dtype", "flag", "options"),
    [
        ("f4", 1e20, {"missing_value": 1e20}),
        (
            "i2",
            32766,
            {
                "level": -22000,
                "scale_factor": np.float32(0.01),
                "add_offset": np.float32(302.65),
                "valid_range": np.float32([-25, 125]),
                "missing_value": np.int16(32766),
            },
        ),
    ],
)
def test_attributes_of_another_type_than_their_variable(tmp_path, dtype, flag, options):
    output = rewrite(holed(tmp_path / "a.nc", dtype, [flag], **options), format="tif")
    np.testing.assert_array_equal(decoded(output).mask, HOLES)


def test_a_saturated_byte_is_no_fill(tmp_path):
    result = decoded(rewrite(holed(tmp_path / "a.nc", "u1", [255]), format="tif"))
    assert result.count() == result.size and (result[HOLES] == 255).all()


def test_each_band_keeps_its_units_unless_it_becomes_another_quantity(tmp_path):
    with netCDF4.Dataset(path := tmp_path / "a.nc", "w") as file:
        power = np.random.default_rng(0).exponential(size=(2, *SHAPE)).astype("f4")
        add(file, "a", ("t", "y", "x"), power, units="m2 <&> µ")
        add(file, "b", ("y", "x"), power[0])
        add(file, "c", ("y", "x"), power[1], units="K")
    denoise(path, "-o", tmp_path / "part.tif", "--window", "4,4,32,32")
    denoise(path, "-o", tmp_path / "db.tif", "--sar", "intensity", "--output-scale", "db")
    with gdal(tmp_path / "part.tif") as kept, gdal(tmp_path / "db.tif") as derived:
        assert kept.units == ("m2 <&> µ", "m2 <&> µ", None, "K") and not any(derived.units)


def test_masked_values_do_not_bleed(tmp_path):
    path = holed(tmp_path / "a.nc", "i2", [-999, 9999], fill=-32768, valid_range=np.int16([0, 4000]))
    denoise(path, "-o", tmp_path / "b.tif")
    result = decoded(tmp_path / "b.tif")
    np.testing.assert_array_equal(result.mask, HOLES)
    assert abs(result.mean() - 100) < 0.5 and result.std() < 2


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("units", "step", "mapping"),
    [
        (("rad", "rad"), 8.4e-5, GEOSTATIONARY),
        (("degrees_north", "degrees_east"), 0.05, None),
        (("km", "km"), 2, AZIMUTHAL),
    ],
)
def test_packed_axes_place_the_picture_as_gdal_does(tmp_path, units, step, mapping, sign):
    values = np.arange(np.prod(SHAPE), dtype="i2").reshape(SHAPE)
    with netCDF4.Dataset(path := tmp_path / "a.nc", "w") as file:
        for name, size, unit, scale in zip("yx", SHAPE, units, (sign * step, step), strict=True):
            packing = {"scale_factor": np.float32(scale), "add_offset": np.float32(300 * step)}
            named = {"standard_name": f"projection_{name}_coordinate"} if mapping else {}
            axis = np.arange(size, dtype="i2")
            add(file, name, (name,), axis, units=unit, axis=name.upper(), **packing, **named)
        file.createVariable("crs", "i4").setncatts(mapping or {})
        add(file, "v", ("y", "x"), values, **{"grid_mapping": "crs"} if mapping else {})
    with gdal(path) as before, gdal(rewrite(path, format="tif")) as after:
        np.testing.assert_array_equal(after.read(1), values[::-sign])
        assert after.transform[:6] == pytest.approx(before.transform[:6], rel=2e-7)
        assert not mapping or after.crs.to_dict() == before.crs.to_dict()


def test_packed_dates_and_masked_control_points(tmp_path):
    rows, columns = np.indices(SHAPE, "i2")
    with netCDF4.Dataset(path := tmp_path / "a.nc", "w") as file:
        add(file, "time", ("time",), np.int16([0, 1]), units="days since 2020-01-01", scale_factor=7)
        add(file, "lat", ("a", "b"), np.where(rows, rows, -1).astype("i2"), fill=-1, scale_factor=0.5)
        add(file, "lon", ("a", "b"), columns, scale_factor=0.25, add_offset=10.0)
        add(file, "v", ("time", "a", "b"), np.stack([rows, columns]))
    with gdal(rewrite(path, format="tif")) as file:
        assert file.descriptions == ("v time=2020-01-01", "v time=2020-01-08")
        points = np.array([(each.row, each.col, each.y, each.x) for each in file.gcps[0]])
    assert points[:, 0].min() > 1
    np.testing.assert_allclose(points[:, 2:], (points[:, :2] - 0.5) * (0.5, 0.25) + (0, 10))
