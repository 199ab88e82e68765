import pytest

import cbmlang


@pytest.fixture
def figures():
    """Evaluates a model's text. `;` stands for a new line."""
    return lambda text, **options: cbmlang.evaluate(
        cbmlang.parse(text.replace(";", "\n")), **options
    )


@pytest.fixture
def meets(figures):
    """Checks that a model converges to a known objective, within the error that it states."""

    def check(text, expected, **options):
        result = figures(text, **options)
        assert result.converged
        assert abs(result.objective - expected) <= result.error
        assert result.error <= options.get("tol", 1e-3) * abs(expected) * 1.01
        return result

    return check
