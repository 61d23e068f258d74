"""Beyond the paper: weights, rate floors, power limits and max-min. See docs/beyond.md."""
