"""The regularisation, and how its weights follow the image."""
