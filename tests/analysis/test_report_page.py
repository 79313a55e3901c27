"""An analysis leaves a page with its answer, its picture and its wave."""

import pytest
from browser import opened

import fem_epi as fe


@pytest.mark.slow
def test_in_a_browser_the_page_shows_the_known_speed_the_picture_and_the_wave(tmp_path):
    model = fe.SIR(transmission=2, recovery=1, diffusion=2.25)
    fe.analyse(model, fe.periodic_cell((0, 1), size=0.25), fe.Initial(S=1), wave="minimal", folder=tmp_path)
    with opened(tmp_path / "report.html") as browser:
        assert "3" in browser.find_element("id", "answer").text.replace(",", " ").replace(". ", " ").split()
        assert browser.find_element("tag name", "img").get_property("naturalWidth") > 0
        assert len(browser.find_elements("css selector", ".chart path")) == 3
