"""The manual, bundled for the Help menu."""
