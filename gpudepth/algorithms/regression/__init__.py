"""The crossings that give regression and arrangement depth."""
