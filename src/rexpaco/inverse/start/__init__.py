"""What every point of the μ grid starts from: the starlight, and a first image."""
