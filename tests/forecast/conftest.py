import pytest


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """Work in an empty folder, with few paths and no chart."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("msplan.forecast.fitting.MOST_PATHS", 200)
    monkeypatch.setattr("msplan.forecast.fitting.FRESH_PATHS", 20)
    monkeypatch.setattr("msplan.report.fan_chart.draw_fan", lambda forecast, path: path.touch())
