"""The bundled models and sample data."""
