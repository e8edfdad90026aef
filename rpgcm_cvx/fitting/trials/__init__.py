"""The fit of many trials of one study at once, on which the analyses of real and simulated data rest."""
