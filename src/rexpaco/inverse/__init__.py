"""The inverse problem, from its data terms to the selected image. Start at reduction.py."""
