"""What a run writes: its files, its plots and its report."""
