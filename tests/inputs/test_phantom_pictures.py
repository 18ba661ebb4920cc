import imageio.v3 as imageio
import numpy as np
from conftest import cli, codes, report, write_config


def test_a_grey_that_misses_an_admissible_value_is_told_about_round():
    picture = np.zeros((24, 24), np.uint8)
    picture[4:20, 6:20], picture[6:14, 8:18] = 128, 255
    imageio.imwrite("p.png", picture)
    keys = {"admissible": [0, 0.5, 1], "grid": {"size": 24, "width": 4}}
    cli("simulate", write_config(simulate={"phantom": {"attenuation": "p.png"}}, **keys))
    (found,) = report("simulate")["findings"]
    assert found["code"] == "phantom_not_admissible"
    assert all(words in found["message"] for words in ("25.0%", "0.502", "is 0.5.", "round: true"))

    cli("simulate", "c.yaml", "--set", "simulate.phantom.round=true")
    assert codes("simulate") == []
    # Shapes cannot be rounded.
    cli("simulate", write_config(simulate={"phantom": "three-region"}))
    (found,) = report("simulate")["findings"]
    assert "round" not in found["message"]
