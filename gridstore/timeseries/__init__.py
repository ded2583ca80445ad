"""Time axes and the files that hold series."""
