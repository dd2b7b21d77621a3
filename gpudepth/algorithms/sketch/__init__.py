"""What the default outlier rule reads of curves. See kernels/sketch/."""
