"""What the figures, the window, the notebook and the page have in common. Nothing here draws."""
