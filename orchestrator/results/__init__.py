"""The output folder: curve, estimates, summary, plot and report."""
