import h5py
import mne
import nibabel
import numpy as np
import pandas as pd
import pytest

from eegbench.data import head
from eegbench.data.channels import scalp_info
from eegbench.data.recording import Layout
from eegbench.data.simulators.premovement import SimPremovement
from eegbench.errors import UserError
from eegbench.preprocess.sources.anatomy import cortex, to_mni
from eegbench.preprocess.sources.lcmv import Lcmv, beamformer
from eegbench.stats.metrics import ACCURACY
from tests.helpers import summary

LAYOUT = SimPremovement(name="sim").layout()
PLACES = head.on_cortex(np.random.default_rng(0).standard_normal((40, 3)) * (1, 1, 0.3) + (0, 0, 1), 0.7)


def places_of(layout):
    return np.array([channel.position for channel in layout.channels])


def forward_model():
    sphere = mne.make_sphere_model(head.CENTRE, head.RADIUS, verbose="error")
    space = mne.setup_volume_source_space(pos={"rr": PLACES, "nn": head.radial(PLACES)}, verbose="error")
    return mne.make_forward_solution(scalp_info(LAYOUT.channels), None, space, sphere, verbose="error")


def one_active_source(fields):
    rng = np.random.default_rng(0)
    return np.outer(fields / np.abs(fields).max(), 10 * rng.standard_normal(3000)) + rng.standard_normal((61, 3000))


def strongest(step, signal):
    return places_of(step.layout_after(LAYOUT))[(step.learn([signal], LAYOUT) @ signal).var(1).argmax()]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_beamformer_equals_mnes():
    forward = forward_model()
    fields = forward["sol"]["data"].reshape(61, 40, 3).astype(float)
    raw = mne.io.RawArray(1e-6 * one_active_source(fields[:, 7, 2]), scalp_info(LAYOUT.channels), verbose="error")
    raw.set_eeg_reference(projection=True, verbose="error").apply_proj()
    filters = mne.beamformer.make_lcmv(
        raw.info, forward, mne.compute_raw_covariance(raw), 0.05, pick_ori="max-power", weight_norm="unit-noise-gain"
    )
    theirs = mne.beamformer.apply_lcmv_raw(raw, filters).data
    ours = beamformer(np.cov(raw.get_data()), fields, 0.05, head.radial(PLACES)) @ raw.get_data()
    assert np.abs(np.corrcoef(ours, theirs).diagonal(40)).min() > 0.99


def test_a_forward_file_with_its_channels_in_another_order(tmp_path):
    forward = forward_model()
    signal = one_active_source(forward["sol"]["data"][:, 3 * 7 + 2])
    mne.write_forward_solution(
        tmp_path / "a-fwd.fif", mne.pick_channels_forward(forward, LAYOUT.names[::-1], ordered=True)
    )
    np.testing.assert_allclose(
        strongest(Lcmv(head=str(tmp_path / "a-fwd.fif"), region="all"), signal), PLACES[7], atol=1e-4
    )


def test_a_file_in_the_new_york_heads_layout(tmp_path):
    fields = np.einsum("csk,sk->cs", head.lead_field(LAYOUT.channels, PLACES), head.radial(PLACES))
    with h5py.File(tmp_path / "ny.mat", "w") as file:
        names = [
            file.create_dataset(f"#refs#/{name}", data=[[ord(letter)] for letter in name]).ref for name in LAYOUT.names
        ]
        file["sa/clab_electrodes"] = np.array(names, h5py.ref_dtype)[:, None]
        file["sa/cortex75K/V_fem_normal"], file["sa/cortex75K/vc"] = fields.T, to_mni(PLACES).T
        file["sa/cortex2K/in_from_cortex75K"] = [np.arange(2.0, 41, 2)]
    step = Lcmv(head=str(tmp_path / "ny.mat"), region="all")
    assert len(step.layout_after(LAYOUT).channels) == 20
    np.testing.assert_allclose(strongest(step, one_active_source(fields[:, 7])), PLACES[7], atol=1e-4)


def test_fsaverage_from_a_subjects_folder(tmp_path, monkeypatch):
    """Three small spheres stand in for its boundary-element model."""
    from mne.bem import _surfaces_to_bem
    from mne.surface import _get_ico_surface

    (tmp_path / "fsaverage/bem").mkdir(parents=True)
    shell, centre = _get_ico_surface(2), to_mni(head.CENTRE)
    surfaces = [{"rr": centre + radius * shell["rr"], "tris": shell["tris"]} for radius in (84, 89, 95)]
    bem = mne.make_bem_solution(_surfaces_to_bem(surfaces, [1, 3, 4], [0.3, 0.006, 0.3]))
    mne.write_bem_solution(tmp_path / "fsaverage/bem/fsaverage-5120-5120-5120-bem-sol.fif", bem)
    space = mne.setup_volume_source_space(pos={"rr": to_mni(PLACES) / 1e3, "nn": head.radial(PLACES)})
    mne.write_source_spaces(tmp_path / "fsaverage/bem/fsaverage-ico-5-src.fif", space)
    monkeypatch.setenv("SUBJECTS_DIR", str(tmp_path))
    signal = one_active_source(forward_model()["sol"]["data"][:, 3 * 7 + 2])
    assert np.linalg.norm(strongest(Lcmv(head="fsaverage", region="all"), signal) - PLACES[7]) < 0.02


def test_brodmann_areas_from_an_annotation(real_data):
    atlas = real_data / "atlas/lh.hcp-mmp.annot"
    motor, premotor = (to_mni(places_of(Lcmv(areas=[area], atlas=atlas).layout_after(LAYOUT))) for area in (4, 6))
    assert len(motor) == 210 and 0.4 < (motor[:, 0] < 0).mean() < 0.6
    assert -25 < motor[:, 1].mean() < -10 and premotor[:, 1].mean() > motor[:, 1].mean() + 8
    with pytest.raises(UserError, match="no area 99"):
        Lcmv(areas=[99], atlas=atlas).layout_after(LAYOUT)


def test_brodmann_areas_from_a_volume(tmp_path):
    volume, affine = np.full((40, 50, 40), 17, np.int16), np.diag([4.0, 4, 4, 1])
    volume[:20], affine[:3, 3] = 4, (-78, -110, -60)
    nibabel.save(nibabel.Nifti1Image(volume, affine), tmp_path / "areas.nii.gz")
    found = to_mni(places_of(Lcmv(areas=[4], atlas=tmp_path / "areas.nii.gz").layout_after(LAYOUT)))
    assert cortex()[..., 0].min() - 0.1 < found[:, 0].min() < found[:, 0].max() < 0.1


@pytest.mark.slow
def test_the_top_occlusion_cluster_lies_near_the_planted_source(train):
    study = [
        "dataset=sim_premovement",
        "dataset.n_subjects=1",
        "dataset.sfreq=96",
        "model=source_cnn",
        "training.max_epochs=30",
    ]
    run = train(*study, "explain.methods=[mask]", "explain.max_windows=24", "figures=true", "audit=default")
    layout = Layout.model_validate(summary(run)["layout"])
    top = pd.read_csv(run / "explain/mask.csv").query("target == 'hand_open' and cluster == 0")
    centre = places_of(layout)[layout.rows(top["channel"].tolist())].mean(0)
    assert np.linalg.norm(centre - SimPremovement(name="sim").truth("1")[0].place) < 0.025
    assert (run / "figures/salient_sources.png").exists() and "approximate" in summary(run)["caveats"][0]


def test_another_model_on_sources(train):
    steps = "preprocess.steps=[{step:bandpass,low:8,high:32},reference,{step:lcmv,n_sources:20},scale]"
    assert (
        summary(train(steps, "model=riemann_lr", "dataset.effect=3", "dataset.n_trials=16"))["scores"][ACCURACY] > 0.8
    )
