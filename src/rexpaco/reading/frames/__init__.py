"""Where the science frames are, which of them are wanted, and their pixels and angles."""
