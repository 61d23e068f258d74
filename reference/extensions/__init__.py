"""Parts for Algorithm 1 that go beyond the paper: other objectives, and more constraints."""
