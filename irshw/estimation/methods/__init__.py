"""The calibration methods. Each proposes patterns, and turns their readings into a model."""
