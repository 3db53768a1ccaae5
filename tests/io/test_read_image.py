import gzip
import pickle
import struct
import tracemalloc

import numpy as np
import pytest
import scipy.io
import tifffile
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageOps

from qbd.io import read_image
from tests.io.files import (
    grey_ink_profile,
    png_bytes,
    random_image,
    save_mat5_with_narrow_doubles,
    save_mat73,
)

GREY, RGB = random_image((7, 10)), random_image((7, 10, 3))

SAVERS = {
    "png": lambda path, image: path.write_bytes(png_bytes(image)),
    "jpg": lambda path, image: Image.fromarray(image).save(path, "JPEG"),
    "tif": tifffile.imwrite,
    "fits": lambda path, image: fits.writeto(path, image[::-1]),
    "npy": np.save,
    "npz": lambda path, image: np.savez(path, image=image),
    "mat": lambda path, image: scipy.io.savemat(path, {"image": image}),
    "v73.mat": lambda path, image: save_mat73(path, {"image": image}),
}


def saved(folder, suffix, image):
    SAVERS[suffix](folder / f"a.{suffix}", image)
    return folder / f"a.{suffix}"


def assert_identical(actual, expected):
    assert_array_equal(actual, expected, strict=True)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("channels", [(), (2,), (3,), (4,)])
def test_png_keeps_its_depth_and_channels(tmp_path, dtype, channels):
    image = random_image((7, 10, *channels), dtype)
    assert_identical(read_image(saved(tmp_path, "png", image)), image)


def test_alpha_can_be_left_out(tmp_path):
    path = saved(tmp_path, "png", np.dstack([GREY, 255 - GREY]))
    assert_identical(read_image(path, keep_alpha=False), GREY)


@pytest.mark.parametrize("suffix", [suffix for suffix in SAVERS if suffix != "jpg"])
@pytest.mark.parametrize("name", ["A.{}", "wrong.jpg", "bare"])
def test_the_content_decides_the_format(tmp_path, suffix, name):
    image = random_image((7, 10), np.uint16)
    result = read_image(saved(tmp_path, suffix, image).rename(tmp_path / name.format(suffix.upper())))
    assert_identical(result, image)
    assert result.flags.writeable
    assert result.flags.c_contiguous


@pytest.mark.parametrize("suffix", ["png", "tif"])
@pytest.mark.parametrize(("mode", "shown_as"), [("P", "RGB"), ("1", "L")])
def test_palettes_and_bits_become_what_a_viewer_shows(tmp_path, suffix, mode, shown_as):
    image = Image.fromarray(RGB).convert(mode)
    image.save(tmp_path / f"a.{suffix}")
    assert_identical(read_image(tmp_path / f"a.{suffix}"), np.array(image.convert(shown_as)))


@pytest.mark.parametrize("suffix", ["jpg", "tif"])
def test_cmyk_becomes_rgb(tmp_path, suffix):
    Image.frombytes("CMYK", (10, 7), random_image((7, 10, 4)).tobytes()).save(tmp_path / f"a.{suffix}")
    with Image.open(tmp_path / f"a.{suffix}") as image:
        assert_allclose(read_image(tmp_path / f"a.{suffix}"), np.array(image.convert("RGB"), int), atol=1)


def test_cmyk_follows_its_profile(tmp_path):
    cyan_and_black = Image.frombytes("CMYK", (2, 1), bytes([255, 0, 0, 0, 0, 0, 0, 255]))
    cyan_and_black.save(tmp_path / "a.tif", icc_profile=grey_ink_profile())
    assert_allclose(read_image(tmp_path / "a.tif"), [[[255] * 3, [0] * 3]], atol=1)
    cyan_and_black.save(tmp_path / "a.tif", icc_profile=b"nonsense")
    with pytest.warns(UserWarning, match="profile is unusable"):
        assert read_image(tmp_path / "a.tif")[0, 0].tolist() == [0, 255, 255]


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_exif_orientation_is_applied(tmp_path, suffix, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(RGB).save(tmp_path / f"a.{suffix}", exif=exif)
    with Image.open(tmp_path / f"a.{suffix}") as image:
        assert_identical(read_image(tmp_path / f"a.{suffix}"), np.array(ImageOps.exif_transpose(image)))


def test_damaged_exif_costs_only_a_warning(tmp_path):
    Image.fromarray(RGB).save(tmp_path / "a.png", exif=b"Exif\0\0nonsense")
    with pytest.warns(UserWarning, match="EXIF"):
        assert_identical(read_image(tmp_path / "a.png"), RGB)


def test_tiff_in_planes_and_tiles_has_its_channels_last(tmp_path):
    options = {"photometric": "rgb", "planarconfig": "separate", "tile": (16, 16), "compression": "lzw"}
    tifffile.imwrite(tmp_path / "a.tif", np.moveaxis(RGB, -1, 0), **options)
    assert_identical(read_image(tmp_path / "a.tif"), RGB)


def test_white_is_zero_inverts_pictures_but_not_measurements(tmp_path):
    signed = random_image((7, 10), np.float32) - 0.5
    for stored, expected in [(GREY, 255 - GREY), (signed, signed)]:
        tifffile.imwrite(tmp_path / "a.tif", stored, photometric="miniswhite", byteorder=">")
        assert_identical(read_image(tmp_path / "a.tif"), expected)


def test_premultiplied_alpha_is_divided_out(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.full((7, 10, 4), [10, 20, 30, 51], np.uint8), extrasamples=[1])
    assert read_image(tmp_path / "a.tif")[0, 0].tolist() == [50, 100, 150, 51]


def test_a_tiff_thumbnail_is_not_a_page(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", GREY[:2, :2], subfiletype=1)
    tifffile.imwrite(tmp_path / "a.tif", GREY, append=True)
    assert_identical(read_image(tmp_path / "a.tif"), GREY)


@pytest.mark.parametrize(("suffix", "axis"), [("tif", 0), ("fits", 0), ("npy", 0), ("mat", 2), ("v73.mat", 2)])
def test_a_stack_needs_a_page_or_a_channel_axis(tmp_path, suffix, axis):
    planes = np.stack([GREY, GREY // 2], axis)
    path = saved(tmp_path, suffix, planes[::-1, ::-1] if suffix == "fits" else planes)
    with pytest.raises(ValueError, match=r"--page N.*0 to 1.*--channel-axis"):
        read_image(path)
    with pytest.raises(ValueError, match="no page 2"):
        read_image(path, page=2)
    assert_identical(read_image(path, page=1), GREY // 2)
    assert_identical(read_image(path, channel_axis=axis), np.dstack([GREY, GREY // 2]))


def test_three_grey_pages_are_not_colour(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.stack([GREY] * 3), photometric="minisblack")
    with pytest.raises(ValueError, match="stack of 3 pages"):
        read_image(tmp_path / "a.tif")


def test_fits_rows_follow_roworder(tmp_path):
    fits.writeto(tmp_path / "a.fits", GREY, fits.Header({"ROWORDER": "TOP-DOWN"}))
    assert_identical(read_image(tmp_path / "a.fits"), GREY)


def test_fits_pages_run_through_extensions(tmp_path):
    counts = random_image((7, 10), np.int16)
    scaled = fits.ImageHDU(counts[None, None], name="ERR")
    scaled.header.update(BSCALE=0.5, BZERO=3)
    fits.HDUList([fits.PrimaryHDU(), fits.CompImageHDU(counts, name="SCI"), scaled]).writeto(tmp_path / "a.fits")
    path = tmp_path / "a.fits.gz"
    path.write_bytes(gzip.compress((tmp_path / "a.fits").read_bytes()))
    with pytest.raises(ValueError, match=r"SCI 7x10, ERR 1x1x7x10.*--page"):
        read_image(path)
    assert_identical(read_image(path, page=0), counts[::-1])
    assert_array_equal(read_image(path, page=1), 0.5 * counts[::-1] + 3)


def test_matlab_doubles_stored_as_bytes_are_doubles(tmp_path):
    save_mat5_with_narrow_doubles(tmp_path / "a.mat", "image", GREY)
    assert scipy.io.loadmat(tmp_path / "a.mat")["image"].dtype == np.uint8
    assert_identical(read_image(tmp_path / "a.mat"), GREY.astype(np.float64))


@pytest.mark.parametrize("save", [scipy.io.savemat, save_mat73])
def test_several_matlab_arrays_need_a_variable(tmp_path, save):
    path = tmp_path / "a.mat"
    save(path, {"photo": RGB, "exposure": 0.5})
    assert_identical(read_image(path), RGB)
    save(path, {"photo": RGB, "theta": np.arange(9.0)})
    with pytest.raises(ValueError, match=r"photo \(7x10x3\), theta \(1x9\).*--variable"):
        read_image(path)
    with pytest.raises(ValueError, match="no variable foto; it holds photo"):
        read_image(path, variable="foto")
    assert_identical(read_image(path, variable="theta"), np.arange(9.0)[None])


@pytest.mark.parametrize("suffix", SAVERS)
def test_the_pixel_limit_is_exact_in_every_format(tmp_path, suffix):
    path = saved(tmp_path, suffix, GREY)
    assert read_image(path, max_pixels=70).shape == (7, 10)
    with pytest.raises(ValueError, match=r"limit of 69 pixels.*--max-pixels"):
        read_image(path, max_pixels=69)


@pytest.mark.parametrize("suffix", ["png", "jpg", "tif", "fits", "npy"])
def test_a_huge_image_is_refused_from_its_header(tmp_path, suffix):
    path, side = saved(tmp_path, suffix, GREY), 60000
    read_image(path)  # imports the decoder, whose memory is not the image's
    if suffix == "png":
        path.write_bytes(png_bytes(GREY, (side, side)))
    elif suffix == "jpg":
        path.write_bytes(path.read_bytes().replace(struct.pack(">BHH", 8, 7, 10), struct.pack(">BHH", 8, side, side)))
    elif suffix == "tif":
        with tifffile.TiffFile(path, mode="r+b") as file:
            for tag in ("ImageWidth", "ImageLength"):
                file.pages[0].tags[tag].overwrite(side)
    elif suffix == "fits":
        path.write_bytes(path.read_bytes().replace(b"     7", b" 60000").replace(b"    10", b" 60000"))
    else:
        path.write_bytes(path.read_bytes().replace(b"(7, 10), }       ", b"(60000, 60000), }"))
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="above the limit of 500,000,000"):
            read_image(path)
        assert tracemalloc.get_traced_memory()[1] < side**2 / 100
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("suffix", SAVERS)
@pytest.mark.parametrize("share", [0.01, 0.3, 0.7])
def test_a_truncated_file_is_named_and_nothing_is_printed(tmp_path, capfd, suffix, share):
    path = saved(tmp_path, suffix, random_image((100, 100)))
    content = path.read_bytes()
    path.write_bytes(content[: int(share * len(content))])
    with pytest.raises(ValueError, match=rf"a\.{suffix}: .*truncated"):
        read_image(path)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("save", "cause"),
    [
        (lambda path: path.write_bytes(b""), "is empty"),
        (lambda path: path.write_text("1,2\n3,4\n"), "is not a PNG"),
        (lambda path: path.write_bytes(pickle.dumps(GREY)), "pickle"),
        (lambda path: np.save(path, GREY.astype(object)), "pickled"),
        (lambda path: np.save(path, GREY * 1j), "complex"),
        (lambda path: np.save(path, GREY[0]), "1-D"),
        (lambda path: np.save(path, GREY[:0]), "empty 0x10"),
        (lambda path: np.save(path, np.ones((2, 5, 5, 3))), "4-D"),
        (lambda path: tifffile.imwrite(path, RGB, photometric="cielab"), "CIELAB"),
    ],
)
def test_what_is_no_image_gets_its_cause(tmp_path, save, cause):
    save(tmp_path / "a.npy")
    with pytest.raises(ValueError, match=rf"a\.npy: .*{cause}"):
        read_image(tmp_path / "a.npy")


def test_a_missing_file_is_an_oserror(tmp_path):
    with pytest.raises(FileNotFoundError):
        read_image(tmp_path / "a.png")
