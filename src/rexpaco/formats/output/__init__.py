"""The containers of our products, which appear whole or not at all."""
