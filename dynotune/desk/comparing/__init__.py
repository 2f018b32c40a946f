"""Several runs at once: finding those below a folder, and how their results differ."""
