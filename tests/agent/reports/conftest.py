import pytest
from matplotlib.figure import Figure


@pytest.fixture
def figures(monkeypatch):
    """What is drawn, without the time that pixels take."""
    drawn = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: drawn.append(figure))
    return drawn
