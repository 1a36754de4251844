"""Known disks on real or simulated speckles, through our method and the classical ones."""
