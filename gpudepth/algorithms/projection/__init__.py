"""Projects rows on directions, and turns the projections into keys and histograms."""
