from pathlib import Path

import pytest

import bayesgeo as bg
from bayesgeo.api.model_reading import from_toml
from bayesgeo.api.model_writing import to_toml

P = bg.priors


def test_every_kind_of_setting_survives_a_round_trip():
    model = bg.LMC(
        [
            bg.Nugget(sill=P.LKJ(1.5, sd=[P.HalfNormal(1), P.InverseGamma(2, 3)])),
            bg.Matern(name='"µ" scale', nu="free", rank=1, azimuth=P.Normal(45, 10), ratio=P.Beta(2, 2)),
            bg.Cubic(sill=[[1, 0.1 + 0.2], [0.1 + 0.2, 2]], range=P.LogNormal.between(1, 5), dip=-10),
        ],
        transform={"Cd mg/kg": "log"},
    )
    assert from_toml(to_toml(model)) == model


@pytest.mark.parametrize("path", sorted((Path(__file__).parents[1] / "models").glob("*.toml")), ids=lambda p: p.stem)
def test_the_supplied_models_load_by_path_and_by_name(path):
    assert bg.read_model(path) == bg.read_model(path.stem)


def test_the_starters_are_the_default_model():
    assert bg.read_model("default") == bg.LMC()
    assert bg.read_model("log") == bg.LMC(transform="log")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('transfrom = "log"', "key 'transfrom'. Did you mean 'transform'"),
        ('family = "os.system"', "no family 'os.system'"),
        ("structures = [{range = 1}]", "needs the key 'kind'"),
        ('structures = [{kind = "spherical"}]', "Did you mean 'Spherical'"),
        ('structures = [{kind = "Cubic", rnage = 1}]', "Did you mean 'range'"),
        ('structures = [{kind = "Cubic", range = {prior = "Gamma", alpha = 1}}]', "needs the key 'beta'"),
        ('structures = [{kind = "Cubic", range = [1]}]', "range of Cubic cannot be"),
        ('[structures]\nkind = "Cubic"', r"\[\[structures\]\]"),
        ("transform = log", r"not valid TOML.*line 1"),
    ],
)
def test_a_mistake_is_named_with_its_file(tmp_path, text, message):
    (tmp_path / "model.toml").write_text(text)
    with pytest.raises(bg.InputError, match=rf"model\.toml: .*{message}"):
        bg.read_model(tmp_path / "model.toml")


@pytest.mark.parametrize(
    "model",
    [
        bg.BMC([bg.Cubic(sill=[[1, 0.5j], [-0.5j, 1]], frequency=P.Normal(1, 2), delay=[0, 2])], form="modulated"),
        bg.LCCM([bg.Cubic(delay="free"), bg.Gaussian(component_delay=[1, 2])], cross=P.LKJ(3)),
        bg.LCCM(cross=0),
    ],
)
def test_other_families_survive_a_round_trip(model):
    assert from_toml(to_toml(model)) == model
