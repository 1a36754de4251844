"""What release a52868b (0.1.0) promised. The lists here are frozen: add to the product, never take from them.

fixtures/release-0.1.0.tar.xz is a project that it reduced: a planet at 100 mas and PA 53.1, of contrast 3e-3.
"""

import inspect

import pytest
from astropy.table import Table

import rexpaco
from rexpaco.cli import main
from rexpaco.survey.config.config_file import read_config
from rexpaco.survey.config.scaffold import free_name
from tests import helpers
from tests.helpers import write_config, write_target
from tests.release_helpers import attributes, layout, lost, recorded, unpack

PROGRAM = """
import rexpaco

observation = rexpaco.load_observation(
    cube="cube.fits", angles="angles.fits", psf="psf.fits", pixel_scale=12.25
)
result = rexpaco.reconstruct(observation)
print(result.mu, result.warnings, result.blurred.max())

first = rexpaco.find_planets(observation).candidates[0]
parts = rexpaco.separate_sources(observation, [rexpaco.Source(first["x_px"], first["y_px"])], mu=result.mu)
print(parts.sources[0]["contrast"], parts.disk.image.shape)
"""
ARGUMENTS = {
    "Grid": "smooth sparse units criterion",
    "Method": "algorithm covariance patch_size robust tolerance max_iterations seed",
    "PlanetSearch": "snr flux sigma candidates separations contrast_limits throughput",
    "Product": "kind arrays units values parameters inputs software format_version",
    "Reconstruction": "image blurred sigma snr coverage diversity mu warnings",
    "Separation": "sources disk",
    "Source": "x y contrast",
    "find_planets": "observation method threshold cores",
    "open_product": "path only",
    "reconstruct": "observation method grid cores",
    "separate_sources": "observation sources method mu cores",
}
FLAGS = """
--angles a.fits --psf p.fits --name n --center 1 2 --angle-offset 3 --angle-sign -1 --psf-scale 2
--pixel-scale 10 --transmission t.fits --crop 20 --channel 0 --source 100 50 --source 90 10 --preset vip
--cube-key c --angles-key a --psf-key p --angle-keyword K --angle-unit rad --channel-axis 1 --no-mirror
--mirror --inner-working-angle 5 --separation-unit px --frames 0 2-9 --drop-frames 3 --bin 2 --cores 1
"""
KEYS = {
    **dict.fromkeys(
        ["folder", "cube", "angles", "psf", "transmission", "wavelengths", "injection.image"], "x"
    ),
    **dict.fromkeys(["name", "cube_key", "angles_key", "psf_key", "transmission_key", "angle_keyword"], "x"),
    **dict.fromkeys(["angle_offset", "psf_scale", "pixel_scale", "inner_working_angle", "crop", "bin"], 40),
    **dict.fromkeys(["simulate.frames", "simulate.size", "simulate.rotation", "simulate.seed"], 40),
    **dict.fromkeys(["method.patch_size", "method.max_iterations", "method.seed", "peers.pca_rank"], 7),
    **dict.fromkeys(["simulate.contrast", "method.tolerance", "paco.threshold", "paco.unmix_above"], 0.5),
    **dict.fromkeys(["mirror", "psf_per_frame", "plots.pdf"], True),
    **dict.fromkeys(["method.robust", "paco.enabled", "injection.reverse_angles"], False),
    **{key: [3, 4] for key in ("center", "frames", "drop_frames", "grid.smooth", "grid.sparse")},
    **{key: [3, 4] for key in ("injection.contrasts", "injection.orientations")},
    **{"angle_sign": -1, "channel": 2, "channel_axis": 1, "plots.dpi": 40, "plots.colormap": "gray"},
    **{"center_keywords": ["X", "Y"], "source": [[3, 4]], "injection.shapes": ["ring", "spiral", "ellipse"]},
}
CHOICES = {
    "preset": "sphere-dc vlt-sphere vip vip-legacy pynpoint frames gpi",
    "angle_unit": "deg rad",
    "center_rule": "pixel midpoint",
    "separation_unit": "mas px",
    "channel": "all",
    "simulate.shape": "ellipse spiral ring",
    "method.algorithm": "adaptive alternating joint",
    "method.covariance": "patch diagonal",
    "grid.units": "data physical",
    "grid.criterion": "bootstrap sure",
}


@pytest.fixture
def project(tmp_path):
    return unpack("release-0.1.0.tar.xz", tmp_path)


def test_its_documented_program(tmp_path, monkeypatch):
    write_target(tmp_path, frames=10, size=29)
    monkeypatch.chdir(tmp_path)
    exec(PROGRAM, found := {})
    assert (found["first"]["x_px"], found["first"]["y_px"]) == pytest.approx((-8, 6), abs=0.3)
    assert found["parts"].sources[0]["contrast"] == pytest.approx(3e-3, rel=0.15)
    assert found["result"].blurred.max() == pytest.approx(30, rel=0.3)
    # Release bf6f250 documented the same program, and gave it more.
    rows = {"candidate": found["first"], "source": found["parts"].sources[0]}
    assert (
        lost(recorded("interface")["rows"], attributes(rows | {"feature": found["result"].features[0]})) == {}
    )


@pytest.mark.parametrize("name", ARGUMENTS)
def test_its_arguments(name):
    released, present = ARGUMENTS[name].split(), inspect.signature(getattr(rexpaco, name)).parameters
    assert [key for key in present if key in released] == released
    assert all(present[key].default is not inspect.Parameter.empty for key in present.keys() - released)


def test_its_flags(tmp_path, capsys):
    assert main(["reduce", "absent.fits", *FLAGS.split(), "-o", str(tmp_path / "out")]) == 1
    assert "absent.fits: " in capsys.readouterr().err  # so every flag was understood
    for command in ("reduce", "demo", "run", "check", "init", "--version"):
        with pytest.raises(SystemExit) as stop:
            main([command, "--help"])
        assert stop.value.code == 0


def test_its_keys(tmp_path):
    cases = [*KEYS.items(), *((key, value) for key, values in CHOICES.items() for value in values.split())]
    config = write_config(tmp_path / "c.yaml", output="o", targets=[{key: value} for key, value in cases])
    output, requests = read_config(config)
    assert output == tmp_path / "o"
    for (key, value), request in zip(cases, requests, strict=True):
        assert request.problem is None
        found = request.target.model_dump(mode="json")
        for part in key.split("."):
            found = found[part]
        assert found in (value, str(tmp_path / "x")), key


def test_its_results_folder_runs_again_and_ends_right(project):
    released, config = layout(project / "results"), project / "config.yaml"
    config.write_text(config.read_text().replace("- 53\n", "- 143\n") + "angle_offset: 90\n")
    helpers.rexpaco("run", config)
    assert lost(released, layout(project / "results")) == {}
    assert not (project / "results/star/kept").exists()
    for name in ("candidates.ecsv", "sources.ecsv"):
        row = Table.read(project / "results/star" / name)[0]
        assert (row["separation_mas"], row["pa_deg"]) == pytest.approx((100, 143.1), abs=3)
    assert list(Table.read(project / "results/survey.ecsv")["status"]) == ["done"]


def test_reduce_knows_whose_results_a_folder_of_its_holds(project):
    cube, other = project / "cube.fits", project / "psf.fits"
    assert free_name(project / "results", "star", {"cube": str(cube)}, cube) == "star"
    assert free_name(project / "results", "star", {"cube": str(other)}, other) != "star"
